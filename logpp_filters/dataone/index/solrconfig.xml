<?xml version="1.0" encoding="UTF-8"?>
<!-- The least that logpp needs of a core. Tune the caches and commits as you like. -->
<config>
  <luceneMatchVersion>9.0</luceneMatchVersion>
  <schemaFactory class="ClassicIndexSchemaFactory"/>

  <updateHandler class="solr.DirectUpdateHandler2">
    <!-- An upsert reads the version that it replaces from this log. -->
    <updateLog/>
    <autoCommit>
      <maxTime>15000</maxTime>
      <openSearcher>true</openSearcher>
    </autoCommit>
  </updateHandler>

  <query>
    <filterCache class="solr.CaffeineCache" size="256" autowarmCount="0"/>
  </query>

  <requestDispatcher>
    <requestParsers formdataUploadLimitInKB="65536"/>
    <httpCaching never304="true"/>
  </requestDispatcher>

  <requestHandler name="/select" class="solr.SearchHandler"/>
</config>
