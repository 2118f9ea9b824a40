// An error comes back from a child as an instance of the parent's class, if the code captured that class or if a module
// that both processes have loaded exports it. The child names the class in a label, which the parent looks up.
import { shared } from '../base/shared-state.js';
import { nodeSources } from '../platform/node/module-loader.js';
import { originOf } from '../platform/node/v8-flags.js';
import { familyClasses } from '../wire/values/error-classes.js';
import { hasPrivateState } from '../wire/values/hidden-state.js';
import { placesIn } from './inspect/exports.js';
import { loadedModules, modulesAt } from './inspect/modules.js';
import { valueAt } from './inspect/probes.js';

const MAX_PLACES = 4;

/** The id of a captured class, or else the class's name and where it is exported. */
type Home = number | [name: string, file: string, path: string[]];
/** The process that the label is meant for, and the homes of the error's class and its base classes. */
type Label = [pid: number, homes: Home[]];

const sent = shared('sentErrorClasses', () => {
  const classes = new Map<number, WeakRef<object>>();
  return { classes, collected: new FinalizationRegistry<number>((id) => classes.delete(id)) };
});
const received = new WeakMap<object, number>();
const labels = new WeakMap<object, string | undefined>();

/** In a parent: registers the error classes that the code has captured. */
export function expectErrorsOf(classes: [id: number, Class: object][]): void {
  familyClasses.prototypeOf ??= prototypeOf;
  for (const [id, Class] of classes) {
    if (!sent.classes.has(id)) sent.collected.register(Class, id);
    sent.classes.set(id, new WeakRef(Class));
  }
}

function prototypeOf(label: string): object | undefined {
  const [pid, homes] = JSON.parse(label) as Label;
  for (const home of pid === process.pid ? homes : []) {
    const [Class] = typeof home === 'number' ? [sent.classes.get(home)?.deref()] : exportedAt(home);
    const prototype = Class && Reflect.get(Class, 'prototype');
    // A copy has no #private fields, so the methods of such a class would throw on it.
    if (prototype && !hasPrivateState(prototype)) return prototype;
  }
  return undefined;
}

function exportedAt([name, file, path]: Exclude<Home, number>): object[] {
  const values = modulesAt(file).map(({ exports }) => valueAt(exports, path));
  return values.filter((value): value is object => typeof value === 'function' && value.name === name);
}

/**
 * In a child: turns on the labelling of errors. If given, `Class` is the child's version of the parent's class `id`.
 */
export function labelErrors(Class?: object, id?: number): void {
  familyClasses.labelOf ??= labelOf;
  if (Class && id !== undefined) received.set(Class, id);
}

function labelOf(prototype: object): string | undefined {
  if (labels.has(prototype)) return labels.get(prototype);
  const homes: Home[] = [];
  let places: ReturnType<typeof placesIn> | undefined;
  for (let link = prototype; link instanceof Error; link = Object.getPrototypeOf(link)) {
    const Class: unknown = Object.getOwnPropertyDescriptor(link, 'constructor')?.value;
    if (typeof Class !== 'function' || /\[native code\]/.test(String(Class))) continue;
    if (received.has(Class)) homes.push(received.get(Class) as number);
    else if (Class.name !== 'ForklineError' && !nodeSources()?.includes(originOf(Class)?.[1])) {
      for (const { module, path } of (places ??= placesIn(loadedModules())).get(Class)?.slice(0, MAX_PLACES) ?? []) {
        if (module.file) homes.push([Class.name, module.file, path]);
      }
    }
  }
  labels.set(prototype, homes.length > 0 ? JSON.stringify([process.ppid, homes] satisfies Label) : undefined);
  return labels.get(prototype);
}
