"""What one looks at after a run: pictures of the design and the state, and files for ParaView."""
