// Decides which of the values that the walk has reached are worth comparing, and makes a probe for each.
import { types } from 'node:util';
import type { Scope } from '../../../platform/node/inspector.js';
import { testRunner } from '../../../platform/runtime.js';
import { markOf } from '../../inspect/probes.js';
import type { Probe } from '../../types.js';
import type { SpeltKeys } from './mentions.js';

const DAY_MS = 86_400_000;

/** A value that the walk has reached. */
export interface Reached extends Pick<Probe, 'step' | 'key' | 'scope' | 'file'> {
  /** For a root, its part. */
  parent: Reached | number;
  value: unknown;
  /** `inside` is a package's private state, where most data is a cache or scratch space. */
  zone: 'user' | 'package' | 'inside';
  isRewritten: boolean;
  children: Map<string, Reached>;
  /** For a function: the scopes around it, and the function that the child has to inspect for them. */
  closure?: { owner: Reached; scopes: Scope[] } | undefined;
  /** What the code does with it, as far as its text tells. */
  isRead?: boolean;
  isNamed?: boolean;
  isWhole?: boolean;
  isAssigned?: boolean;
  isCounted?: boolean;
  isLazy?: boolean;
  isMemo?: boolean;
  isScratch?: boolean;
}

type Verdict = Pick<Probe, 'mark' | 'isSized' | 'isLazy' | 'isCounter'>;

export function probesFor(all: Reached[], spelt: SpeltKeys): Probe[] {
  const verdicts = new Map<Reached, Verdict>();
  for (const node of all) {
    const verdict = verdictOn(node, spelt);
    if (!verdict) continue;
    verdicts.set(node, verdict);
    for (let link = holderOf(node); link && !verdicts.has(link); link = holderOf(link)) verdicts.set(link, {});
  }
  const kept = all.filter((node) => verdicts.has(node));
  const indexes = new Map(kept.map((node, index) => [node, index]));
  return kept.map((node) => {
    const { parent, step, key, scope, file } = node;
    const from = typeof parent === 'number' ? parent : (indexes.get(parent) as number);
    return { from, step, key, scope, file, ...verdicts.get(node) };
  });
}

function holderOf({ parent }: Reached): Reached | undefined {
  return typeof parent === 'number' ? undefined : parent;
}

function isInCache(node: Reached | undefined): boolean {
  return node !== undefined && (node.isMemo === true || node.isLazy === true || isInCache(holderOf(node)));
}

function isScratch(node: Reached | undefined): boolean {
  return node !== undefined && (node.isScratch === true || isScratch(holderOf(node)));
}

/** Undefined where a difference would mean little. */
function verdictOn(node: Reached, spelt: SpeltKeys): Verdict | undefined {
  const { value, step, zone, isRewritten, isRead, isWhole, isMemo, isCounted } = node;
  const isLazy = node.isLazy || holderOf(node)?.isMemo;
  const isEmpty = value === undefined || value === null;
  if (!isRead || step === 'getter' || isScratch(node) || (isEmpty && (isLazy || zone !== 'user'))) return undefined;
  // A recent timestamp probably records when a cache was filled, and would differ in every process.
  const time = types.isDate(value) ? Number(value) : value;
  if (typeof time === 'number' && Math.abs(time - Date.now()) < DAY_MS && (zone !== 'user' || isInCache(node)))
    return undefined;
  // A test runner has copies of Node's own globals.
  const isOnlyLookedFor =
    step === 'global'
      ? testRunner() || (typeof value === 'function' && !node.key.includes('.'))
      : typeof value === 'function' && isRewritten;
  // A weak map that is private to its module usually holds the private state of instances.
  const isTable = step === 'variable' && (types.isWeakMap(value) || types.isWeakSet(value));
  const isSized =
    zone === 'user' && typeof value === 'object' && isWhole === true && !isMemo && !isTable && !isOnlyLookedFor;
  const mark = isOnlyLookedFor ? 'any' : markOf(value, isSized);
  if (zone === 'inside') return verdictInside(node, mark, spelt);
  return {
    mark,
    isSized: isSized || undefined,
    isLazy: isLazy ? 'watched' : undefined,
    isCounter: isCounted || undefined,
  };
}

/** Inside a package, set-up shows as a setting that has changed or as a function that has been added. */
function verdictInside(node: Reached, mark: string, spelt: SpeltKeys): Verdict | undefined {
  const { value, step, isAssigned, isCounted } = node;
  const holder = holderOf(node) as Reached;
  const isWorkedOn = isAssigned || (holder.isAssigned && holder.step === 'variable' && step !== 'variable');
  if (isCounted || (isWorkedOn && typeof value !== 'string' && typeof value !== 'object')) return undefined;
  if (step === 'item' && typeof value !== 'function') return undefined;
  // Loggers keep the process id for their output, and it always differs in the child.
  if (value === process.pid || (typeof value === 'string' && value.includes(`${process.pid}`))) return undefined;
  // A value with this many digits is probably a timestamp or a random number.
  if (Object(value) !== value && /\.\d{5}|\d{12}/.test(String(value))) return undefined;
  const isSetting =
    step === 'variable' || (node.isNamed && holder.zone === 'package') || (step === 'member' && spelt.has(node.key));
  const isFilledLater =
    isWorkedOn || isInCache(node) || holder.isAssigned || (!isSetting && typeof value !== 'function');
  return { mark, isLazy: isFilledLater || undefined };
}
