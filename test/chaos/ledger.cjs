// Every process of a round writes to the same output. There it names what it starts, which an orphan's ppid cannot tell.
const { subscribe } = require('node:diagnostics_channel');
const { writeSync } = require('node:fs');

exports.say = (message) => void writeSync(1, `${JSON.stringify(message)}\n`);
exports.children = [];

subscribe('child_process', ({ process: child }) => {
  process.nextTick(() => {
    const role = child.spawnargs.includes('forkline-guardian') ? 'guardian' : 'child';
    if (role === 'child') exports.children.push(child);
    if (child.pid) exports.say({ born: child.pid, role });
  });
});
process.on('SIGUSR2', () => exports.say({ awake: process.pid }));
