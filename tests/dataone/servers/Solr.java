import org.apache.solr.embedded.JettyConfig;
import org.apache.solr.embedded.JettySolrRunner;

/** Runs Solr on loopback: java Solr.java HOME PORT. */
public class Solr {
  public static void main(String[] args) throws Exception {
    int port = Integer.parseInt(args[1]);
    JettyConfig config = JettyConfig.builder().setPort(port).useOnlyHttp1(true).build();
    new JettySolrRunner(args[0], config).start();
    Thread.currentThread().join();
  }
}
