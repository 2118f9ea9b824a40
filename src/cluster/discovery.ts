// Finds the engine's addresses by UDP. Questions and answers are authenticated with an HMAC of the secret, but are not
// encrypted.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv4 } from 'node:net';
import { onAbort } from '../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../base/errors.js';
import { abortSignal, checkOptions, checkValue, milliseconds, rule, text } from '../base/options.js';
import { deferred } from '../base/promises.js';
import { after } from '../base/time.js';
import { guardRules } from '../transport/guards.js';
import type { Secret } from '../transport/handshake.js';
import { DEFAULT_ENV, serverList } from './options.js';

const MAGIC = Buffer.from('FKD1');
const NONCE_BYTES = 16;
const PROOF_BYTES = 32;
const QUESTION_BYTES = MAGIC.length + NONCE_BYTES + PROOF_BYTES;
const MAX_BODY_BYTES = 1200;
const ASK_EVERY_MS = 250;

interface Common {
  secret: Secret;
  env?: string;
  /**
   * An IPv4 address and a port, such as `239.255.70.76:4223`: a multicast group, a broadcast address, or one machine.
   */
  address: string;
  /** The IPv4 address of the interface to use for multicast. Default: the system's choice. */
  interface?: string;
}

export interface AnnounceOptions extends Common {
  /** The addresses to give out, as `joinCluster` takes them. */
  servers: readonly string[];
}

export interface DiscoverOptions extends Common {
  /** Default: 3,000 milliseconds. */
  timeout?: number;
  signal?: AbortSignal;
}

export interface Announcer extends AsyncDisposable {
  /** If port 0 was requested, this has the port that the system picked. */
  readonly address: string;
  close(): Promise<void>;
}

const split = (address: unknown) =>
  /^(?:udp:\/\/)?([\d.]+):(\d{1,5})$/.exec(typeof address === 'string' ? address : '') ?? [];
const commonRules = {
  secret: guardRules.secret,
  env: text,
  address: rule(
    'an IPv4 address and a port, as in 239.255.70.76:4223',
    (value) => isIPv4(split(value)[1] ?? '') && Number(split(value)[2]) < 65536,
  ),
  interface: rule('an IPv4 address', (value) => typeof value === 'string' && isIPv4(value)),
};

/** Answers `discover` calls that use the same address, secret and environment. */
export async function announce(options: AnnounceOptions): Promise<Announcer> {
  const checked = checkOptions('announce()', options, { ...commonRules, servers: serverList });
  const { host, port, prove } = prepare('announce()', checked);
  checkValue('The option "servers" of announce()', checked.servers, serverList);
  const body = Buffer.from(JSON.stringify(checked.servers));
  if (body.length > MAX_BODY_BYTES || body.includes('@')) {
    throw new ForklineError(
      'ERR_INVALID_OPTION',
      `An announcement is not encrypted, and is one datagram. List up to ${MAX_BODY_BYTES} bytes of servers, with no credentials.`,
    );
  }
  const socket = await bind(host, port, (bound) => isMulticast(host) && bound.addMembership(host, checked.interface));
  socket.on('message', (question, sender) => {
    const nonce = question.subarray(MAGIC.length, MAGIC.length + NONCE_BYTES);
    if (sender.port === 0 || question.length !== QUESTION_BYTES || !isProved(question, prove('question', nonce)))
      return;
    socket.send(Buffer.concat([MAGIC, body, prove('answer', nonce, body)]), sender.port, sender.address, ignore);
  });
  let closed: Promise<void> | undefined;
  const close = () => (closed ??= new Promise<void>((resolve) => socket.close(resolve)));
  return { address: `${host}:${socket.address().port}`, close, [Symbol.asyncDispose]: close };
}

/** Asks at an address until an authenticated answer arrives, and resolves to the engine's addresses. */
export async function discover(options: DiscoverOptions): Promise<string[]> {
  const checked = checkOptions('discover()', options, { ...commonRules, timeout: milliseconds, signal: abortSignal });
  const { host, port, prove } = prepare('discover()', checked);
  const { timeout = 3000, signal, interface: local } = checked;
  if (port === 0)
    throw new ForklineError(
      'ERR_INVALID_OPTION',
      'The option "address" of discover() needs the port that is announced on, not 0.',
    );
  const socket = await bind(local ?? '0.0.0.0', 0, (bound) => {
    bound.setBroadcast(true);
    if (local && isMulticast(host)) bound.setMulticastInterface(local);
  });
  const nonce = randomBytes(NONCE_BYTES);
  const found = deferred<string[]>();
  socket.on('message', (answer) => {
    const body = answer.subarray(MAGIC.length, -PROOF_BYTES);
    if (!isProved(answer, prove('answer', nonce, body))) return;
    found.resolve(Promise.resolve().then(() => JSON.parse(body.toString())));
  });
  const ask = () =>
    socket.send(Buffer.concat([MAGIC, nonce, prove('question', nonce)]), port, host, (cause) => {
      if (cause)
        found.reject(
          new ForklineError(
            'ERR_DISCONNECTED',
            `Cannot send to ${host}: ${cause.message}. Check "address" and "interface".`,
            { cause },
          ),
        );
    });
  const late = `Nobody at ${host}:${port} answered within ${timeout} ms. Check that announce() runs there, with the same secret and env.`;
  const cleanUps = [
    after(timeout, () => found.reject(new ForklineError('ERR_TIMEOUT', late))),
    signal ? onAbort(signal, found.reject) : ignore,
  ];
  const timer = setInterval(ask, ASK_EVERY_MS);
  try {
    signal?.throwIfAborted();
    ask();
    return await found.promise;
  } finally {
    clearInterval(timer);
    for (const cleanUp of cleanUps) cleanUp();
    socket.close();
  }
}

function prepare(caller: string, { secret, address, env = DEFAULT_ENV }: Common) {
  checkValue(`The option "secret" of ${caller}`, secret, commonRules.secret);
  checkValue(`The option "address" of ${caller}`, address, commonRules.address);
  const [, host = '', port] = split(address);
  const prove = (role: 'question' | 'answer', nonce: Buffer, body: Buffer = Buffer.alloc(0)) =>
    createHmac('sha256', secret)
      .update(JSON.stringify(['forkline discovery', role, env]))
      .update(nonce)
      .update(body)
      .digest();
  return { host, port: Number(port), prove };
}

function isProved(datagram: Buffer, proof: Buffer): boolean {
  const whole = datagram.length > MAGIC.length + PROOF_BYTES && datagram.subarray(0, MAGIC.length).equals(MAGIC);
  return whole && timingSafeEqual(datagram.subarray(-PROOF_BYTES), proof);
}

function isMulticast(host: string): boolean {
  return Number.parseInt(host, 10) >> 4 === 14;
}

async function bind(address: string, port: number, setUp: (socket: Socket) => unknown): Promise<Socket> {
  const socket = createSocket({ type: 'udp4', reuseAddr: port !== 0 });
  try {
    await once(socket.bind({ address, port, exclusive: true }), 'listening');
    setUp(socket);
    return socket.on('error', ignore);
  } catch (cause) {
    socket.close();
    throw new ForklineError(
      'ERR_INVALID_OPTION',
      `Cannot use ${address}:${port} for discovery: ${messageOf(cause)}. Check "address" and "interface".`,
      { cause },
    );
  }
}
