// Compares the child's fresh modules with the outline of the parent's, and warns of what differs.

import { warnOnce } from '../../base/warnings.js';
import { closureOf, privateFieldsOf, type Scope, slotsOf } from '../../platform/node/inspector.js';
import { memberOf } from '../inspect/exports.js';
import { entriesOf, itemsOf, lookUp, markOf } from '../inspect/probes.js';
import type { Outline, Probe } from '../types.js';
import { unfinished } from './unfinished.js';

const MAX_NAMED = 3;
/** The value of a probe that the child cannot reach, or that lies below a probe already found to differ. */
const UNREACHED = Symbol('unreached');

interface Findings {
  different: Set<number>;
  /** Lazy places that the child has not filled yet. */
  empty: Set<number>;
}

export class Comparison {
  #findings: Findings;

  /** Compares once before the code runs. `partAt` returns a part's current value, or undefined to skip the part. */
  constructor(
    private readonly outline: Outline,
    private readonly partAt: (index: number, file: string | undefined) => { value: unknown } | undefined,
  ) {
    this.#findings = this.#look();
  }

  /**
   * Compares again after the code has run. Values that it has set up may now match, and lazy values may now be filled.
   */
  finish(): void {
    const { different, empty } = this.#findings;
    if (different.size + empty.size === 0) return;
    const { probes } = this.outline;
    const now = this.#look();
    const isUnder = (index: number, above: Set<number>): boolean =>
      above.has(index) || (!isRoot(probes[index] as Probe) && isUnder((probes[index] as Probe).from, above));
    const counters = [...different].filter((index) => probes[index]?.isCounter);
    const lasting = [...now.different].filter((index) => isUnder(index, different) || isUnder(index, empty));
    this.#findings = { different: new Set(), empty: new Set([...now.empty].filter((index) => isUnder(index, empty))) };
    if (counters.length + lasting.length > 0) this.#warn(new Set([...counters, ...lasting]));
    else if (this.#findings.empty.size > 0) unfinished.push(this);
  }

  #look(): Findings {
    const findings: Findings = { different: new Set(), empty: new Set() };
    const values: unknown[] = [];
    const opened = new Map<string, unknown>();
    for (const [index, probe] of this.outline.probes.entries()) {
      const { from, step, mark, isSized, isLazy } = probe;
      const once = <Content>(open: (holder: object) => Content): Content => {
        if (!opened.has(`${from} ${step}`)) opened.set(`${from} ${step}`, open(values[from] as object));
        return opened.get(`${from} ${step}`) as Content;
      };
      const value =
        isRoot(probe) || Object(values[from]) === values[from] ? this.#step(probe, values[from], once) : UNREACHED;
      values.push(value);
      if (value === UNREACHED || mark === undefined) continue;
      const isEmpty = value === undefined || value === null;
      if (mark === 'any' ? !isEmpty : markOf(value, isSized) === mark) continue;
      if (isEmpty && isLazy) {
        if (isLazy === 'watched') findings.empty.add(index);
      } else findings.different.add(index);
      // This function differs from the parent's, so its variables cannot be compared.
      if (typeof value === 'function') values[index] = UNREACHED;
    }
    return findings;
  }

  #step(
    { from, step, key, scope, file }: Probe,
    holder: unknown,
    once: <Content>(open: (holder: object) => Content) => Content,
  ): unknown {
    switch (step) {
      case 'part':
        return (this.partAt(from, file) ?? { value: UNREACHED }).value;
      case 'global':
        return key.split('.').reduce((link, name) => Object(link)[name], globalThis);
      case 'member': {
        // A getter may replace itself with its value when it is first read.
        const { value, getter } = lookUp(holder, key);
        return getter ? UNREACHED : value;
      }
      case 'getter':
        return lookUp(holder, key).getter ?? UNREACHED;
      case 'slot':
        return slotsOf(holder as object, key)[0];
      case 'entry':
        return once(entriesOf).get(key);
      case 'prototype':
        return Object.getPrototypeOf(holder);
      case 'item':
        return once(itemsOf)?.[Number(key)];
      case 'private':
        return (once(privateFieldsOf).find(([name]) => name === key) ?? [key, UNREACHED])[1];
      default: {
        const scopes: Scope[] = once(closureOf)?.scopes ?? [];
        // A test runner's transforms give the parent's function other scopes.
        const found = [scopes.at(-1 - (scope as number)), ...scopes].find((each) => each && key in each.variables);
        return found ? memberOf(found.variables, key) : UNREACHED;
      }
    }
  }

  #warn(different: Set<number>): void {
    const { probes, place } = this.outline;
    const names = new Map<string, string>();
    for (const index of different) {
      const way: Probe[] = [];
      for (let at = index; way.unshift(probes[at] as Probe) && !isRoot(way[0] as Probe); ) at = (way[0] as Probe).from;
      const [root] = way as [Probe];
      // Drop both names, as in `import_config.default`: a compiler made them up.
      if (way[1]?.key === 'default' && way.length > 2) way.splice(0, 2, { ...root, key: '' });
      const start = Math.max(
        0,
        way.findLastIndex(({ step }) => step === 'variable'),
      );
      // An item is reported under the name of its collection.
      const end = way.findIndex(({ step }, at) => at > start && (step === 'item' || step === 'entry'));
      const name = way
        .slice(start, end < 0 ? undefined : end)
        .map(({ key }) => key)
        .filter((key) => key && !key.startsWith('[['))
        .join('.');
      const where =
        root.step === 'global'
          ? ', a global'
          : `${start > 0 ? `, which "${way.find(({ key }) => key)?.key}" uses,` : ''} in ${root.file}`;
      if (![...names.keys()].some((known) => name.startsWith(`${known}.`))) names.set(name, `"${name}"${where}`);
    }
    const listed = [...names.values()].slice(0, MAX_NAMED).join('; ') + (names.size > MAX_NAMED ? '; and more' : '');
    warnOnce(
      `The child has loaded its modules afresh, and the code from ${place} finds other data there than this process has: ${listed}. ` +
        'Pass the value in "args", or set it up inside the function. If a fresh module is what you want, import it inside the function.',
    );
  }
}

function isRoot({ step }: Probe): boolean {
  return step === 'part' || step === 'global';
}
