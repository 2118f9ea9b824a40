// What the children serve.
const { spawn } = require('node:child_process');
require('./ledger.cjs');

exports.echo = (value) => value;
exports.callBack = (callback) => callback();
exports.count = async function* (end) {
  for (let n = 0; n < end; n++) yield n;
};
exports.startProgram = () => void spawn('sleep', ['60'], { stdio: 'inherit' });
exports.block = (ms = 60_000) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
exports.spin = () => {
  for (const end = Date.now() + 60_000; Date.now() < end; );
};

const kept = [];
exports.mark = (view, value) => kept.push(view.fill(value)) > 50 && kept.shift();
exports.reflect = (socket) => void socket.on('error', () => {}).pipe(socket);
exports.reflectOn = (server) => void server.on('connection', exports.reflect);

let inner;
exports.passOn = async (method, ...args) => {
  inner ??= import('forkline').then(({ spawn }) => spawn(__filename, { restart: true, grace: 50 }));
  return (await inner).object[method](...args);
};
