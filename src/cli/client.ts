import { type Client, connect, ForklineError } from '../index.js';
import type { Flags } from './command.js';
import { addressOf, secretFor } from './credentials.js';

export const CLIENT_NOTES: string[] = [
  '<uri> is unix:///path, on Windows pipe://name, tcp://host:port or tls://host:port.',
  'To trust a TLS authority of your own, set NODE_EXTRA_CA_CERTS to its file.',
];

/** Connects, and gives `task` the served object for as long as it runs. */
export async function withObject(uri: string, flags: Flags, task: (object: object) => Promise<void>): Promise<void> {
  const secret = secretFor(addressOf(uri), flags);
  const client: Client<unknown> = await connect(uri, { secret }).catch((error) => Promise.reject(reword(error)));
  try {
    await task(client.object as object);
  } finally {
    await client.close();
  }
}

/** The library's error messages name API options. This replaces them with the matching flags and variables. */
export function reword(error: unknown): unknown {
  if (!(error instanceof ForklineError)) return error;
  const message = error.message
    .replace(/Pass the same "secret" to .*/, "Give the server's secret in FORKLINE_SECRET or --secret-file.")
    .replace(' and the "tls" option on both sides', ', and name your own authority in NODE_EXTRA_CA_CERTS')
    .replace(', or raise the option "timeout"', ', and that the server is not blocked')
    .replace('check "servers"', 'check --servers')
    .replace('Check "host" and "port"', 'Check --host')
    .replace('in the option "nats"', 'in FORKLINE_NATS, as JSON');
  return new ForklineError(error.code, message);
}
