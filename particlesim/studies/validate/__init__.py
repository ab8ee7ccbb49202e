"""`validate`: are the engines right, and is the Gaussian model good?"""
