// Serves HTTP from two workers on one port, in the way that the argument names, and tells its parent the port.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { pool, transfer, withOptions } from '../../dist/index.js';

const application = () =>
  createHttpServer((request, response) => {
    response.setHeader('content-type', 'application/json').end(JSON.stringify({ path: request.url }));
  });

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

const WAYS = {
  async cluster() {
    const ports = await Promise.all([0, 1].map(() => once(cluster.fork(), 'listening')));
    return ports[0][0].port;
  },
  async server() {
    const workers = await pool(application, { size: 2, handles: true });
    const server = await listening(createServer());
    const { port } = server.address();
    await workers.broadcast(async (http) => void (await http.listen(transfer(server))));
    server.close();
    return port;
  },
  async sockets() {
    const factory = () => {
      const http = application();
      return { serve: (socket) => void http.emit('connection', socket) };
    };
    const workers = await pool(factory, { size: 2, handles: true });
    let count = 0;
    const handOver = (socket) => withOptions(workers.object, { key: count++ }).serve(transfer(socket));
    return (await listening(createServer({ pauseOnConnect: true }, handOver))).address().port;
  },
};

if (cluster.isWorker) await listening(application());
else process.on('disconnect', () => process.exit()).send(await WAYS[process.argv[2]]());
