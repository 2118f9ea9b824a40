// Decides which fields of a class instance are copied, and refuses an instance that its fields cannot represent.

import type { RegisteredClass } from '../../base/shared-state.js';
import { hidesState, isMethodField, unlistedKeyOf } from './hidden-state.js';
import { classNameOf } from './kinds.js';
import { Refusal } from './refusal.js';
import { isWorkerOrPool } from './registry.js';

/** Sends any value by reference in one message. Unlike `ref`, it does not affect later messages. */
export class ByReference {
  constructor(readonly value: object) {}
}

function fieldOf(instance: object, key: string): unknown {
  return Object.getOwnPropertyDescriptor(instance, key)?.value;
}

/** The keys of an instance's data fields. With `keepsCallbacks`, callbacks count as data, but methods never do. */
export function dataKeysOf(instance: object, keepsCallbacks: boolean): string[] {
  return Object.keys(instance).filter((key) => {
    const field = fieldOf(instance, key);
    return typeof field !== 'function' || (keepsCallbacks && !isMethodField(instance, key, field));
  });
}

function workerRefusal(): Refusal {
  return new Refusal('a worker or a pool', 'Send its "object"');
}

/** Returns a refusal if the instance has state that a copy of `keys` would lose. */
export function hiddenStateRefusal(instance: object, keys: readonly string[]): Refusal | undefined {
  if (!hidesState(instance, keys)) return undefined;
  if (isWorkerOrPool(instance)) return workerRefusal();
  const name = classNameOf(instance);
  const advice = `Send the data that you need from it, or call registerClass(${name}, { encode, decode }) on both sides`;
  return new Refusal(`an instance of ${name}, whose state is not all in public fields`, advice);
}

/** The advice mentions `ref` only if the receiver takes references. */
export function unsendableRefusal(value: object, takesReferences: boolean): Refusal {
  if (!(value instanceof Promise)) {
    const advice = takesReferences ? 'Send its contents, or wrap it in ref()' : 'Send its contents';
    return new Refusal(`a ${classNameOf(value)}`, advice);
  }
  if (!(Symbol.toPrimitive in value)) return new Refusal('a Promise', 'Await it first');
  return new Refusal(
    "a callback's promise, which nobody awaited",
    'Pass the callback through sync(proxy), or move the code into evaluate()',
  );
}

export function methodsRefusal(instance: object, takesReferences: boolean): Refusal {
  if (isWorkerOrPool(instance)) return workerRefusal();
  const name = classNameOf(instance);
  const advice = takesReferences
    ? `Wrap it in ref() to pass it by reference, call registerClass(${name}) on both sides to copy it, or use the option "copies" to send its data`
    : `Call registerClass(${name}) on both sides to copy it, or send its data`;
  return new Refusal(`an instance of ${name}, which has methods`, advice);
}

/** The fields of a registered class's instance. Throws if the receiver could not rebuild a working instance. */
export function registeredFieldsOf(instance: object, { name, Class }: RegisteredClass): object {
  const keys = Object.keys(instance);
  // Some classes store themselves in an own `constructor` field. That field is sent as undefined, and the receiver
  // fills in its own class.
  const namesClass = keys.includes('constructor') && fieldOf(instance, 'constructor') === Class;
  const fields = namesClass ? { ...instance, constructor: undefined } : instance;
  const misfit =
    unlistedKeyOf(instance, keys) ?? keys.find((key) => isMethodField(instance, key, fieldOf(fields, key)));
  if (misfit === undefined) return fields;
  const advice = `Give registerClass(${name}) the options encode and decode`;
  throw new Refusal(`an instance of ${name}, whose field ${String(misfit)} cannot be copied`, advice);
}

export function restoreClassField(instance: object, { Class }: RegisteredClass): object {
  const isEmpty = Object.hasOwn(instance, 'constructor') && instance.constructor === undefined;
  return isEmpty ? Object.assign(instance, { constructor: Class }) : instance;
}
