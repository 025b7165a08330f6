cmake_minimum_required(VERSION 3.16)
project(hybrid_calib_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES action_msgs geometry_msgs sensor_msgs std_msgs)

# ament_python_install_package would collide with the generated package of the same name, so ours is laid over it.
ament_get_python_install_dir(python_folder)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_folder}/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE
        PATTERN "__pycache__" EXCLUDE)

function(install_script name module)
  configure_file(resource/script.in scripts/${name} @ONLY)
  foreach(destination ${ARGN})
    install(PROGRAMS ${PROJECT_BINARY_DIR}/scripts/${name} DESTINATION ${destination})
  endforeach()
endfunction()

foreach(node capture calibration publisher rig_capture rig_calibration rig_publisher watch page simulated_camera
        simulated_rig demo)
  install_script(${node} nodes.${node}.node lib/${PROJECT_NAME})
endforeach()
install_script(rectify nodes.rectify lib/${PROJECT_NAME})
install_script(control nodes.control.main lib/${PROJECT_NAME})
install_script(hybrid-calib cli bin lib/${PROJECT_NAME})
install(PROGRAMS examples/bearings.py DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)

# The table's C++ reader: link hybrid_calib_ros::lookup_table.
add_library(lookup_table INTERFACE)
target_include_directories(lookup_table INTERFACE $<INSTALL_INTERFACE:include/${PROJECT_NAME}>)
target_compile_features(lookup_table INTERFACE cxx_std_17)
install(DIRECTORY include/ DESTINATION include/${PROJECT_NAME})
install(TARGETS lookup_table EXPORT export_lookup_table)
ament_export_targets(export_lookup_table)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
