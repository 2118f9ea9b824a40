// The value classes of the web platform and of Node. Their state is hidden, so each has its own way to be copied.
import { readBlobSync } from '../../platform/node/blob.js';
import { Refusal } from './refusal.js';

export interface Codec {
  name: string;
  encode?(instance: unknown): unknown;
  decode?(data: unknown): unknown;
}

/** Keeps these names apart from those of the user's classes. */
const PREFIX = 'node:';

const crypto = () => process.getBuiltinModule('node:crypto');
const net = () => process.getBuiltinModule('node:net');
const util = () => process.getBuiltinModule('node:util');

interface BuiltInClass {
  /** Called only when a value's class has this name, since some of these classes take milliseconds to load. */
  load(): abstract new (...args: never[]) => unknown;
  encode(instance: never): unknown;
  decode(data: never): unknown;
}

function define<T, Data>(
  load: () => abstract new (...args: never[]) => T,
  encode: (instance: T) => Data,
  decode: (data: Data) => T,
): BuiltInClass {
  return { load, encode, decode };
}

const key: BuiltInClass = {
  load: () => crypto().KeyObject as never,
  encode: (key: import('node:crypto').KeyObject) => [
    key.type,
    key.type === 'secret'
      ? key.export()
      : key.export({ format: 'der', type: key.type === 'public' ? 'spki' : 'pkcs8' }),
  ],
  decode([type, key]: [string, Buffer]) {
    if (type === 'secret') return crypto().createSecretKey(key);
    if (type === 'public') return crypto().createPublicKey({ key, format: 'der', type: 'spki' });
    return crypto().createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  },
};

const CLASSES: Record<string, BuiltInClass> = {
  Headers: define(
    () => Headers,
    (headers) => [...headers],
    (entries) => new Headers(entries),
  ),
  URLSearchParams: define(
    () => URLSearchParams,
    String,
    (text) => new URLSearchParams(text),
  ),
  FormData: define(
    () => FormData,
    (form) => [...form],
    (entries) => {
      const form = new FormData();
      for (const [name, value] of entries) form.append(name, value);
      return form;
    },
  ),
  Blob: define(
    () => Blob,
    (blob) => [partsOf(blob), blob.type] as const,
    ([parts, type]) => new Blob(parts, { type }),
  ),
  File: define(
    () => File,
    (file) => [partsOf(file), file.name, file.type, file.lastModified] as const,
    ([parts, name, type, lastModified]) => new File(parts, name, { type, lastModified }),
  ),
  Locale: define(
    () => Intl.Locale,
    String,
    (tag) => new Intl.Locale(tag),
  ),
  MIMEType: define(
    () => util().MIMEType,
    String,
    (text) => new (util().MIMEType)(text),
  ),
  SocketAddress: define(
    () => net().SocketAddress,
    ({ address, port, family, flowlabel }) => ({ address, port, family, flowlabel }),
    (parts) => new (net().SocketAddress)(parts),
  ),
  X509Certificate: define(
    () => crypto().X509Certificate,
    (certificate) => certificate.raw,
    (raw) => new (crypto().X509Certificate)(raw),
  ),
  SecretKeyObject: key,
  PublicKeyObject: key,
  PrivateKeyObject: key,
};

/** The codec for exactly this class. A subclass does not inherit it. */
export function builtInCodecOf(prototype: object | null): Codec | undefined {
  const Class: unknown = prototype && Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  // In Node 22, `blob.slice()` returns an instance of a subclass that adds nothing.
  if (typeof Class === 'function' && /^Transferable(Blob|File)$/.test(Class.name))
    return builtInCodecOf(Object.getPrototypeOf(prototype));
  if (typeof Class !== 'function' || !Object.hasOwn(CLASSES, Class.name)) return undefined;
  const known = CLASSES[Class.name] as BuiltInClass;
  const isIt = known === key ? prototype instanceof known.load() : Class === known.load();
  return isIt ? { ...known, name: PREFIX + Class.name } : undefined;
}

export function builtInCodecNamed(name: string): Codec | undefined {
  const own = name.slice(PREFIX.length);
  return name.startsWith(PREFIX) && Object.hasOwn(CLASSES, own) ? { ...CLASSES[own], name } : undefined;
}

function partsOf(blob: Blob): Uint8Array[] {
  const parts = readBlobSync(blob);
  if (parts) return parts;
  throw new Refusal('a Blob whose bytes are not in memory', 'Send await blob.arrayBuffer() or blob.stream()');
}
