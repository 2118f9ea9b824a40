// The options that `serve` and `connect` have in common.
import { types } from 'node:util';
import { ForklineError, messageOf } from '../base/errors.js';
import { boolean, either, group, integer, isRecord, messageBytes, type Rule, rule, texts } from '../base/options.js';
import { MAX_DELAY } from '../base/time.js';
import type { Guard } from '../rpc/calls/guard.js';
import { LOCAL_MESSAGE_BYTES, NETWORK_MESSAGE_BYTES } from '../wire/frames/frame.js';
import { type Address, isLocal, secretOf } from './address.js';

const isSecret = (value: unknown) => (typeof value === 'string' || types.isUint8Array(value)) && value.length > 0;

const beat = integer(1, MAX_DELAY);

export const guardRules: Record<'secret' | 'tls' | 'properties' | 'maxMessageBytes' | 'heartbeat', Rule> = {
  secret: { ...rule('a string or a Buffer that is not empty', isSecret), secret: true },
  tls: { ...rule("an object of Node's TLS options", isRecord), secret: true },
  properties: either(boolean, texts),
  maxMessageBytes: messageBytes,
  heartbeat: either(either(boolean, beat), group({ interval: beat, timeout: beat })),
};

/** `certified` says that the TLS options identify clients by certificate. */
export function requireCredentials(
  address: Address,
  options: { secret?: unknown; tls?: unknown },
  certified: boolean,
): void {
  const { scheme } = address;
  if (options.tls !== undefined && scheme !== 'tls') {
    throw new ForklineError(
      'ERR_INVALID_OPTION',
      `The option "tls" needs a tls:// address, and this one is ${scheme}://.`,
    );
  }
  if (options.secret !== undefined && secretOf(address, options.secret) !== options.secret)
    throw new ForklineError('ERR_INVALID_OPTION', 'The address holds a secret already. Give no other "secret".');
  if (scheme === 'unix' || secretOf(address, options.secret) !== undefined || certified) return;
  const otherwise = {
    tls: ', or client certificates',
    tcp: '. Note that tcp:// is not encrypted',
    pipe: ', since any user can take its name',
  }[scheme];
  throw new ForklineError(
    'ERR_INVALID_OPTION',
    `A ${scheme}:// address needs the option "secret" on both sides${otherwise}.`,
  );
}

/** Node's error for an unreadable key or certificate does not name the option, so this adds the name. */
export function withTls<T>(create: (tls: typeof import('node:tls')) => T): T {
  try {
    return create(process.getBuiltinModule('node:tls'));
  } catch (cause) {
    const message = `The option "tls" cannot be used: ${messageOf(cause)}. Pass the contents of its files, not their paths.`;
    throw new ForklineError('ERR_INVALID_OPTION', message, { cause });
  }
}

export function guardFor(
  address: Address,
  { methods, properties }: { methods?: readonly string[]; properties?: boolean | readonly string[] },
): Guard | undefined {
  const fields = properties ?? (isLocal(address) && !methods);
  if (fields === true && !methods) return undefined;
  return { methods: methods && new Set(methods), properties: typeof fields === 'boolean' ? fields : new Set(fields) };
}

export function defaultMessageBytes(address: Address): number {
  return isLocal(address) ? LOCAL_MESSAGE_BYTES : NETWORK_MESSAGE_BYTES;
}

/** `noDelay` sends small frames at once, and `keepAlive` detects a peer that has vanished. */
export const TCP_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 10_000 } as const;
