const socket = new (require('node:net').Socket)({ fd: 3 });
socket.on('data', (bytes) => socket.write(bytes));
