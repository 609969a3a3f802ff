"""The live loop: it starts the services and rigs, sends plans out and reads results back."""
