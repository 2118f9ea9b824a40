import { messageOf } from '../base/errors.js';
import type { ServeOptions } from '../index.js';
import { type Flag, type Flags, UsageError } from './command.js';
import { addressOf, readFlagFile, secretFlag, secretFor } from './credentials.js';

export const listenFlags: Record<string, Flag> = {
  listen: { value: 'uri', help: 'unix:///path, tcp://host:port or tls://host:port. Default: a temp Unix socket' },
  mode: { value: 'octal', help: 'The permission bits of a Unix socket, such as 660. Default: what the umask leaves' },
  ...secretFlag,
  'tls-key': { value: 'file', help: 'The private key for tls://, in PEM' },
  'tls-cert': { value: 'file', help: 'The certificate chain for tls://, in PEM' },
};

export function listenOptions(flags: Flags): ServeOptions {
  const uri = flags.get('listen');
  const address = uri === undefined ? undefined : addressOf(uri);
  const scheme = address?.scheme ?? 'unix';
  if (['tls-key', 'tls-cert'].some((flag) => flags.has(flag) !== (scheme === 'tls'))) {
    throw new UsageError('--listen tls://host:port, --tls-key and --tls-cert go together. Give all three, or none.');
  }
  const mode = modeOf(flags.get('mode'), scheme);
  const secret = secretFor(address, flags);
  if (scheme !== 'tls') return { uri, secret, mode };
  const tls = { key: readFlagFile(flags, 'tls-key'), cert: readFlagFile(flags, 'tls-cert') };
  try {
    process.getBuiltinModule('node:tls').createSecureContext(tls);
  } catch (error) {
    throw new Error(`--tls-key and --tls-cert must be a matching pair in PEM, with no passphrase: ${messageOf(error)}`);
  }
  return { uri, secret, tls };
}

function modeOf(word: string | undefined, scheme: string): number | undefined {
  if (word === undefined) return undefined;
  if (scheme !== 'unix') throw new UsageError(`--mode applies to a Unix socket, and this address is ${scheme}://.`);
  const digits = /^(?:0o?)?([0-7]{3})$/.exec(word)?.[1];
  if (digits) return Number.parseInt(digits, 8);
  throw new UsageError(`--mode must be three octal digits, such as 660. Received "${word}".`);
}
