"""The audit: does the study fit what the model assumes?"""
