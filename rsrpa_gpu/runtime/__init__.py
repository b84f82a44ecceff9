"""What the machine allows, and how a job shares it out: cores, memory, scratch, threads and progress."""
