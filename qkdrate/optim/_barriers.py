BARRIERS = ("logarithmic",)
