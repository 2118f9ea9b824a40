process.on('message', () => process.send(process.pid));
