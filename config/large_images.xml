<?xml version="1.0" encoding="UTF-8"?>
<!-- For a camera driver whose large best-effort images get lost. Start the driver with
     FASTRTPS_DEFAULT_PROFILES_FILE set to this file (from Kilted on, FASTDDS_DEFAULT_PROFILES_FILE).
     Fast DDS sends through 512 kB of shared memory, and a larger frame overwrites its own start before that is read.
     This gives it 32 MB, which is five colour frames at 1080p. It does nothing for images that cross a network.
     On Humble, its UDP transport is not held to ROS_LOCALHOST_ONLY. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
        <transport_id>udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
