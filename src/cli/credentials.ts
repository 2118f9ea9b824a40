import { readFileSync } from 'node:fs';
import { messageOf } from '../base/errors.js';
import { type Address, parseAddress, secretOf } from '../transport/address.js';
import { type Flag, type Flags, UsageError } from './command.js';

export const secretFlag: Record<string, Flag> = {
  'secret-file': { value: 'file', help: 'Read the secret from this file, in place of FORKLINE_SECRET' },
};

export function addressOf(uri: string): Address {
  try {
    return parseAddress(uri);
  } catch (error) {
    const hasPassword = /^\w+:\/\/[^/]*@/.test(uri);
    throw new UsageError(hasPassword ? 'An address holds no user or password. Set FORKLINE_SECRET.' : messageOf(error));
  }
}

/** The secret for an address, or for a temporary one. No flag takes the secret itself, since other users can read a command line. */
export function secretFor(address: Address | undefined, flags: Flags): string | undefined {
  // The variable may be set for other servers.
  if (address && secretOf(address, undefined) && !flags.has('secret-file')) return undefined;
  const text = readFlagFile(flags, 'secret-file') ?? process.env.FORKLINE_SECRET ?? '';
  // Trim the environment variable too: `$(cat file)` keeps a carriage return and a byte-order mark.
  const secret = text.trim();
  if (secret) return secret;
  if (flags.has('secret-file'))
    throw new Error(`--secret-file ${flags.get('secret-file')} is empty. Put the secret in it.`);
  if (!address || address.scheme === 'unix') return undefined;
  throw new UsageError(`A ${address.scheme}:// address needs a secret. Set FORKLINE_SECRET, or give --secret-file.`);
}

/** A cluster's services are on the network, so the secret is required. `what` is the flag to name in the error. */
export function clusterSecret(what: string, flags: Flags): string {
  const secret = secretFor(undefined, flags);
  if (secret) return secret;
  throw new UsageError(`${what} needs the cluster's secret. Set FORKLINE_SECRET, or give --secret-file.`);
}

/** The text of the file that a flag names, in the encoding that its byte-order mark gives, or else UTF-8. */
export function readFlagFile(flags: Flags, flag: string): string | undefined {
  const path = flags.get(flag);
  if (path === undefined) return undefined;
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new Error(`Cannot read --${flag} ${path}: ${messageOf(error)}`);
  }
  const text = decode(bytes);
  // A NUL means UTF-16 without a byte-order mark, or UTF-32.
  if (text !== undefined && !text.includes('\0')) return text;
  throw new Error(`--${flag} ${path} is not text in UTF-8, or in UTF-16 with a byte-order mark. Save it as UTF-8.`);
}

/** Bad bytes are refused: replacing them would make different secrets equal. */
function decode(bytes: Buffer): string | undefined {
  const mark = bytes.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}
