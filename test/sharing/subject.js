import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { sharedBuffer, transfer } from 'forkline';

const kept = [];
export const pid = () => process.pid;
export const echo = (value) => value;
export const keep = (value) => kept.push(value);
export const take = () => kept.pop();
export const isKept = (value) => kept.includes(value);
export const die = () => process.kill(process.pid, 'SIGKILL');
export const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const block = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
export const callBack = (callback, ...args) => callback(...args);
export function fail() {
  throw new Error('It failed.');
}

export const fill = (view, value) => void view.fill(value);
export const first = (view) => view[0];
export const make = (byteLength, value) => new Uint8Array(sharedBuffer(byteLength)).fill(value);
export const keepNew = () => keep(sharedBuffer(8));
export function makeAndDie(byteLength, value) {
  // On Windows, only an exit waits for the answer to leave.
  setImmediate(process.platform === 'win32' ? () => process.exit(1) : die);
  return make(byteLength, value);
}
export function* makeMany(count, byteLength, made) {
  for (; made[0] < count; made[0]++) yield new Uint8Array(sharedBuffer(byteLength));
}
export function count(counter, times) {
  for (let time = 0; time < times; time++) Atomics.add(counter, 0, 1);
}

export function shout(socket) {
  socket.on('data', (bytes) => socket.write(String(bytes).toUpperCase())).on('error', () => {});
}
export const reflect = (socket) => void socket.pipe(socket);
export const say = (socket, text) => void socket.end(text);
export const handBack = (socket) => transfer(socket);
export async function dial(port, delay = 0) {
  const socket = connect(port, '127.0.0.1');
  await Promise.all([once(socket, 'connect'), wait(delay)]);
  return transfer(socket);
}
export async function listen() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  return transfer(server);
}

const answer = async (request, response) => {
  let body = '';
  for await (const chunk of request) body += chunk;
  response.end(JSON.stringify({ pid: process.pid, url: request.url, body }));
};
const http = createHttpServer(answer);
export const serveHttp = (socket) => void http.emit('connection', socket);
export const listenOn = (server) => void kept.push(createHttpServer(answer).listen(server));
export const answerOn = (server) => void kept.push(server.on('request', answer));
export const greetOn = (server) => void kept.push(server.on('connection', (socket) => socket.end(`${process.pid}`)));
export const closeKept = () => void kept.pop().close();
export const replyOn = (udp) =>
  void udp.on('message', (bytes, { port, address }) => udp.send(`${bytes} back`, port, address));
