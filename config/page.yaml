# Defaults of the page.
/**:
  ros__parameters:
    cameras: ""      # The namespace of each camera or rig, with commas between them. Empty: the node's own.
    host: 127.0.0.1  # The address to listen on. 0.0.0.0 opens the page to the network.
    port: 0          # The port to listen on. 0 takes the first free one from 8642 on.
