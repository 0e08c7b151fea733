<launch>
  <arg name="config" default="$(find-pkg-share sidestep_bridge)/config/bridge.yaml" description="The bridge's parameters"/>

  <!-- A bridge that has started again moves nothing until an operator resumes. -->
  <node pkg="sidestep_bridge" exec="bridge" name="sidestep" output="screen" respawn="true" respawn_delay="2">
    <param from="$(var config)"/>
  </node>
</launch>
