// Where a comparison starts: at the values that the child takes from a fresh module, or from its own globals.
import { memberOf } from '../../inspect/exports.js';
import { valueAt } from '../../inspect/probes.js';
import { hasStandIn } from '../../tools/compilers.js';
import { FILE_VARIABLES } from '../../types.js';
import { isNative, sourceOf } from '../function-text.js';

export interface Root {
  /** Undefined for a global. */
  part?: number;
  /** What the code calls it. */
  name: string;
  value: unknown;
  /** The code that names the value. If absent, the code is assumed to use all of the value. */
  text?: string;
  file?: string | undefined;
  /** A tool has changed the module's functions here, so their texts differ from the child's. */
  isRewritten?: boolean;
}

const OF_NODE = /^((set|clear)(Timeout|Interval|Immediate)|queueMicrotask|structuredClone|fetch|atob|btoa|gc)$/;

const PROTOTYPES = 'Array BigInt Date Error Map Number Object Set String'.split(' ');
const PATCHABLE = 'Array Date JSON Math Number Object Reflect'.split(' ');

/** The monkey-patched methods of built-in objects that this code calls. */
export function patchesIn(text: string, free: string[]): Root[] {
  const keys = new Set(text.match(/(?<=\.)[\w$]+(?=\()/g));
  if (keys.has('stringify')) keys.add('toJSON');
  if (keys.size === 0) return [];
  const holders = [
    ...PATCHABLE.filter((name) => free.includes(name)),
    ...PROTOTYPES.map((name) => `${name}.prototype`),
  ];
  return holders.flatMap((path) => {
    const holder = Object(valueAt(globalThis, path.split('.')));
    return [...keys].flatMap((key) => {
      const value = Object.hasOwn(holder, key) && memberOf(holder, key);
      return typeof value === 'function' && !isNative(sourceOf(value)) ? { name: `${path}.${key}`, value } : [];
    });
  });
}

/** The globals that this code uses and that the program has added. `free` lists the names that no scope declares. */
export function globalsIn(text: string, free: string[]): Root[] {
  const hasObject = free.includes('globalThis') || free.includes('global');
  const viaObject = (hasObject && text.match(/(?<=\bglobal(?:This)?\.)[\w$]+/g)) || [];
  return [...new Set([...free, ...viaObject])].flatMap((name) => {
    const { value, enumerable } = Object.getOwnPropertyDescriptor(globalThis, name) ?? {};
    const isSupplied =
      value === globalThis || OF_NODE.test(name) || FILE_VARIABLES.includes(name) || hasStandIn(name, text);
    return enumerable && value !== undefined && !isSupplied
      ? { name, value, text: text.replace(/\bglobal(This)?\./g, '') }
      : [];
  });
}
