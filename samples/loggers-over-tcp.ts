// A factory served over TCP. Its loggers have methods, so they stay in the server and clients get references.
import { randomBytes } from 'node:crypto';
import { connect, run, serve } from 'forkline';
import { LoggerFactory } from './lib/loggers.js';

// The secret keeps strangers out, but tcp:// is not encrypted. Use tls:// on a network that you do not trust.
const secret = randomBytes(32);
const server = await serve(new LoggerFactory(), { uri: 'tcp://127.0.0.1:0', secret });
const { uri } = server;

async function client(name: string) {
  const connection = await connect<LoggerFactory>(uri, { secret });
  const logger = await connection.object.get(name);
  await logger.log('hello from another process');
  await connection.close();
}

for (const name of ['web', 'billing']) await run(() => client(name));
await server.close();
