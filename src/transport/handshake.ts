// Fixed-size greetings, and a challenge in each direction. No frame is read until both have passed.
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { type ErrorCode, ForklineError, protocolError } from '../base/errors.js';
import { messageBytes } from '../base/options.js';

export const PROTOCOL_VERSION = 1;
/** How long a peer has to complete the handshake. */
export const HANDSHAKE_MS = 5000;

const MAGIC = Buffer.from('FKLN');
const HELLO_BYTES = 44;
const PROOF_BYTES = 32;
const Flag = { Secret: 1, Addresses: 2, Tapes: 4 } as const;

const Status = {
  Ok: 0,
  Garbage: 1,
  Version: 2,
  Address: 3,
  SecretMissing: 4,
  SecretUnexpected: 5,
  SecretWrong: 6,
  Full: 7,
  Certificate: 8,
} as const;
const REFUSALS: Record<number, [ErrorCode, string]> = {
  [Status.Garbage]: ['ERR_PROTOCOL', "The greeting was not forkline's. Check the address and its scheme."],
  [Status.Version]: ['ERR_PROTOCOL', 'The two ends speak different versions of the protocol. Upgrade the older one.'],
  [Status.Address]: ['ERR_DENIED', 'The server refuses this address. Check its "allow" and "deny" options.'],
  [Status.SecretMissing]: ['ERR_DENIED', 'The server needs a secret. Pass the same "secret" to connect().'],
  [Status.SecretUnexpected]: [
    'ERR_DENIED',
    'The server has no secret, so it cannot prove yours. Give it one, or drop yours.',
  ],
  [Status.SecretWrong]: ['ERR_DENIED', 'The secret is wrong. Pass the same "secret" to serve() and to connect().'],
  [Status.Full]: [
    'ERR_LIMIT',
    'The server has all the clients that it takes. Try later, or raise its "maxConnections".',
  ],
  [Status.Certificate]: [
    'ERR_DENIED',
    'The server\'s "ca" did not sign this client\'s certificate. Use one that it did, or add its issuer to "ca".',
  ],
};

export type Secret = string | Uint8Array;

/** What one end tells the other about itself. */
export interface Terms {
  maxMessageBytes: number;
  /** Whether it dials workers' addresses. */
  addresses: boolean;
  /** Whether it reads and writes tapes. The peer's terms have this only if both ends do. */
  tapes?: boolean;
}

interface ClientChecks {
  certified?: boolean;
  /** Reserves one of the `maxConnections`. Called last, so that an unauthenticated peer cannot use one up. */
  takePlace?: () => boolean;
}

/** The client's half. Resolves to the server's terms. */
export async function greet(stream: Duplex, terms: Terms, secret: Secret | undefined): Promise<Terms> {
  const ours = hello(Status.Ok, terms, secret);
  stream.write(ours);
  const theirs = await read(stream, HELLO_BYTES, MAGIC);
  const status = theirs.readUInt8(6) || disagreement(ours, theirs);
  if (status !== Status.Ok) throw refusal(status);
  if (secret !== undefined) {
    stream.write(proof(secret, 'client', ours, theirs, stream));
    const verdict = await read(stream, 1 + PROOF_BYTES);
    if (verdict[0] === Status.Full) throw refusal(Status.Full);
    const proved =
      verdict[0] === Status.Ok && matches(verdict.subarray(1), proof(secret, 'server', ours, theirs, stream));
    if (!proved) throw refusal(Status.SecretWrong);
  }
  return agreed(theirs, ours);
}

/** The server's half. It proves the secret second, so that a stranger gets nothing to guess against. */
export async function welcome(
  stream: Duplex,
  terms: Terms,
  secret: Secret | undefined,
  allowed: boolean,
  { certified = true, takePlace = () => true }: ClientChecks = {},
): Promise<Terms> {
  const refuse = (status: number) => {
    if (stream.writable) stream.write(hello(status, { ...terms, tapes: false }, undefined));
    return refusal(status);
  };
  if (!allowed) throw refuse(Status.Address);
  if (!certified) throw refuse(Status.Certificate);
  const theirs = await read(stream, HELLO_BYTES, MAGIC).catch(() => Promise.reject(refuse(Status.Garbage)));
  // A client of an earlier release gets the greeting that it always got.
  const ours = hello(Status.Ok, { ...terms, tapes: terms.tapes && termsOf(theirs).tapes }, secret);
  const status = disagreement(theirs, ours);
  if (status !== Status.Ok) throw refuse(status);
  if (secret === undefined && !takePlace()) throw refuse(Status.Full);
  stream.write(ours);
  if (secret !== undefined) {
    const proved = matches(await read(stream, PROOF_BYTES), proof(secret, 'client', theirs, ours, stream));
    if (!proved || !takePlace()) {
      const verdict = proved ? Status.Full : Status.SecretWrong;
      stream.write(Buffer.alloc(1 + PROOF_BYTES).fill(verdict, 0, 1));
      throw refusal(verdict);
    }
    stream.write(Buffer.concat([Buffer.of(Status.Ok), proof(secret, 'server', theirs, ours, stream)]));
  }
  return agreed(theirs, ours);
}

function hello(status: number, { maxMessageBytes, addresses, tapes }: Terms, secret: Secret | undefined): Buffer {
  const bytes = Buffer.alloc(HELLO_BYTES);
  MAGIC.copy(bytes);
  bytes.writeUInt16LE(PROTOCOL_VERSION, 4);
  bytes[6] = status;
  bytes[7] = (secret === undefined ? 0 : Flag.Secret) | (addresses ? Flag.Addresses : 0) | (tapes ? Flag.Tapes : 0);
  bytes.writeUInt32LE(maxMessageBytes, 8);
  if (secret !== undefined) crypto().randomFillSync(bytes, 12);
  return bytes;
}

function termsOf(hello: Buffer): Terms {
  const has = (flag: number) => (hello.readUInt8(7) & flag) !== 0;
  return { maxMessageBytes: hello.readUInt32LE(8), addresses: has(Flag.Addresses), tapes: has(Flag.Tapes) };
}

function agreed(theirs: Buffer, ours: Buffer): Terms {
  return { ...termsOf(theirs), tapes: termsOf(theirs).tapes && termsOf(ours).tapes };
}

function disagreement(client: Buffer, server: Buffer): number {
  if (client.readUInt16LE(4) !== server.readUInt16LE(4)) return Status.Version;
  if (![client, server].every((side) => messageBytes.accepts(termsOf(side).maxMessageBytes))) return Status.Garbage;
  const [offered, needed] = [client, server].map((side) => side.readUInt8(7) & Flag.Secret);
  return offered === needed ? Status.Ok : needed ? Status.SecretMissing : Status.SecretUnexpected;
}

function refusal(status: number): ForklineError {
  const known = REFUSALS[status];
  return known ? new ForklineError(...known) : protocolError(`a refusal of the unknown kind ${status}`);
}

/**
 * An HMAC of the role, both greetings and any TLS session, so that a proof cannot be replayed, reflected or relayed.
 */
function proof(secret: Secret, role: 'client' | 'server', client: Buffer, server: Buffer, stream: Duplex): Buffer {
  const session = (stream as Partial<TLSSocket>).exportKeyingMaterial?.(32, 'EXPORTER-forkline', Buffer.alloc(1));
  return crypto()
    .createHmac('sha256', secret)
    .update(role)
    .update(client)
    .update(server)
    .update(session ?? '')
    .digest();
}

function matches(received: Buffer, expected: Buffer): boolean {
  return crypto().timingSafeEqual(received, expected);
}

/** Loaded on first use to keep a worker's start fast: a worker's Unix socket has no secret. */
function crypto(): typeof import('node:crypto') {
  return process.getBuiltinModule('node:crypto');
}

/** Reads exactly `count` bytes and leaves the rest in the stream. Fails as soon as they stray from `prefix`. */
function read(stream: Duplex, count: number, prefix: Buffer = Buffer.alloc(0)): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const bytes = Buffer.alloc(count);
    let filled = 0;
    const stop = () => stream.off('data', onData).off('close', onClose).off('end', onClose).pause();
    const onClose = () => {
      stop();
      const message = 'The peer closed the connection during the handshake. Check the address and its scheme.';
      reject(new ForklineError('ERR_DISCONNECTED', message, { cause: stream.errored ?? undefined }));
    };
    const onData = (chunk: Buffer) => {
      const taken = chunk.copy(bytes, filled);
      filled += taken;
      const checked = Math.min(filled, prefix.length);
      const strays = bytes.compare(prefix, 0, checked, 0, checked) !== 0;
      if (!strays && filled < count) return;
      stop();
      if (strays) return reject(refusal(Status.Garbage));
      if (taken < chunk.length) stream.unshift(chunk.subarray(taken));
      resolve(bytes);
    };
    if (stream.destroyed || stream.readableEnded) onClose();
    else stream.on('data', onData).on('close', onClose).on('end', onClose).resume();
  });
}
