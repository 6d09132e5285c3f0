nbdkit-plugin-dev
