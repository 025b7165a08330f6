"""Live capture of one camera or several, without ROS. `session.py` keeps the views, and `guide.py` advises."""
