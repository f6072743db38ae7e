<?xml version="1.0" encoding="UTF-8"?>
<!-- DataONE events, for Solr 9. logpp reads the format's version from this name. -->
<schema name="logpp-events-1" version="1.6">
  <fieldType name="string" class="solr.StrField" docValues="true" sortMissingLast="true"/>
  <fieldType name="boolean" class="solr.BoolField" docValues="true" sortMissingLast="true"/>
  <fieldType name="long" class="solr.LongPointField" docValues="true" sortMissingLast="true"/>
  <fieldType name="date" class="solr.DatePointField" docValues="true" sortMissingLast="true"/>
  <fieldType name="location" class="solr.LatLonPointSpatialField" docValues="true"/>

  <uniqueKey>id</uniqueKey>
  <field name="id" type="string" required="true"/>
  <field name="entryId" type="string"/>
  <field name="nodeId" type="string"/>
  <field name="pid" type="string"/>
  <field name="event" type="string"/>
  <field name="dateLogged" type="date"/>
  <field name="ipAddress" type="string"/>
  <field name="userAgent" type="string"/>
  <field name="subject" type="string"/>
  <field name="versionCompliance" type="string"/>
  <field name="dateAggregated" type="date"/>
  <field name="dateUpdated" type="date"/>
  <field name="seriesId" type="string"/>
  <field name="formatId" type="string"/>
  <field name="formatType" type="string"/>
  <field name="size" type="long"/>
  <field name="rightsHolder" type="string"/>
  <field name="readPermission" type="string" multiValued="true"/>
  <field name="isPublic" type="boolean"/>
  <field name="country" type="string"/>
  <field name="region" type="string"/>
  <field name="city" type="string"/>
  <field name="location" type="location"/>
  <field name="geohash_1" type="string"/>
  <field name="geohash_2" type="string"/>
  <field name="geohash_3" type="string"/>
  <field name="geohash_4" type="string"/>
  <field name="geohash_5" type="string"/>
  <field name="geohash_6" type="string"/>
  <field name="geohash_7" type="string"/>
  <field name="geohash_8" type="string"/>
  <field name="geohash_9" type="string"/>
  <field name="inFullRobotList" type="boolean"/>
  <field name="inPartialRobotList" type="boolean"/>
  <field name="isRepeatVisit" type="boolean"/>

  <!-- A few documents are not events: they record how far each source has been read. -->
  <field name="mark" type="string"/>
  <!-- Indexed, as peers ask for the changes after a version. -->
  <field name="_version_" type="long" stored="false"/>
</schema>
