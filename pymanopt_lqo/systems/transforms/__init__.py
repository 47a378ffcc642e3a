"""From the models that people bring to a stable ODE, and back. ``chain`` joins the steps."""
