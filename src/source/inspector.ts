// Only the inspector can see the variables around a function. A session inside the process opens no port. It enables no
// domain, since switching the debugger off again would also discard V8's coverage.
import { runInThisContext } from 'node:vm';
import { shared } from '../shared.js';

const HOLDER = 'forkline.inspected';
const GROUP = 'forkline';

export interface Scope {
  /** Whether it is the top level of an ES module, which holds its imports. */
  isModule: boolean;
  /** Those that any closure uses. Reading one that has no value yet throws, or before Node 22 gives `undefined`. */
  variables: Record<string, unknown>;
}

export interface Closure {
  /** The same for all functions of one file. */
  script: string;
  line: number;
  /** From the innermost. The global object is not among them. */
  scopes: Scope[];
}

interface Internal {
  name: string;
  value?: { objectId?: string; value?: { scriptId: string; lineNumber: number } };
}

class Session {
  readonly #session = new (process.getBuiltinModule('node:inspector').Session)();
  /** Values go in and out through this object, which both sides can reach. */
  readonly #holder: { value?: unknown } = {};
  readonly #objectId: string;

  constructor() {
    this.#session.connect();
    // A test runner may have put this code in a realm of its own, and the inspector evaluates in the main one.
    const realm: object = runInThisContext('globalThis');
    Reflect.set(realm, Symbol.for(HOLDER), this.#holder);
    try {
      const expression = `globalThis[Symbol.for('${HOLDER}')]`;
      this.#objectId = this.#post<{ result: { objectId: string } }>('Runtime.evaluate', { expression }).result.objectId;
    } finally {
      Reflect.deleteProperty(realm, Symbol.for(HOLDER));
    }
    if (!this.#objectId) throw new Error('The inspector cannot reach the global object.');
  }

  /** Gives the value of one internal slot, and the location of a function. */
  inspect(value: object, slot: string): { value: unknown; location: NonNullable<Internal['value']>['value'] } {
    try {
      this.#holder.value = value;
      const { objectId } = this.#onHolder('function () { return this.value; }');
      const { internalProperties: slots = [] } = this.#post<{ internalProperties?: Internal[] }>(
        'Runtime.getProperties',
        {
          objectId,
          ownProperties: true,
        },
      );
      const wanted = slots.find(({ name }) => name === slot)?.value?.objectId;
      this.#holder.value = undefined;
      if (wanted) this.#onHolder('function (value) { this.value = value; }', [{ objectId: wanted }]);
      const location = slots.find(({ name }) => name === '[[FunctionLocation]]')?.value?.value;
      return { value: this.#holder.value, location };
    } finally {
      this.#holder.value = undefined;
      this.#post('Runtime.releaseObjectGroup', { objectGroup: GROUP });
    }
  }

  privateFieldsOf(value: object): [name: string, value: unknown][] {
    try {
      this.#holder.value = value;
      const { objectId } = this.#onHolder('function () { return this.value; }');
      const { privateProperties = [] } = this.#post<{ privateProperties?: { name: string; value?: object }[] }>(
        'Runtime.getProperties',
        { objectId, ownProperties: true },
      );
      return privateProperties.flatMap(({ name, value: field }) => {
        if (!field) return [];
        this.#onHolder('function (value) { this.value = value; }', [field]);
        return [[name, this.#holder.value] as [string, unknown]];
      });
    } finally {
      this.#holder.value = undefined;
      this.#post('Runtime.releaseObjectGroup', { objectGroup: GROUP });
    }
  }

  #onHolder(functionDeclaration: string, args: object[] = []): { objectId: string } {
    const call = { objectId: this.#objectId, functionDeclaration, arguments: args, objectGroup: GROUP, silent: true };
    return this.#post<{ result: { objectId: string } }>('Runtime.callFunctionOn', call).result;
  }

  /** A session on the same thread answers before it returns. */
  #post<Reply>(method: string, parameters: object): Reply {
    let outcome: [Error | null, unknown] = [new Error('The inspector did not answer.'), undefined];
    this.#session.post(method, parameters, (error, reply) => (outcome = [error, reply]));
    if (outcome[0]) throw outcome[0];
    return outcome[1] as Reply;
  }
}

/** Node can be built without an inspector, and its permission model denies it. */
function session(): Session | undefined {
  return shared('inspector', () => {
    try {
      return new Session();
    } catch {
      return undefined;
    }
  });
}

export function hasInspector(): boolean {
  return session() !== undefined;
}

/** Undefined for a native or a bound function, and where there is no inspector. */
export function closureOf(original: object): Closure | undefined {
  const { value, location } = session()?.inspect(original, '[[Scopes]]') ?? {};
  if (!value || !location) return undefined;
  const scopes = Object.values(value as Record<number, { description: string; object: Scope['variables'] }>)
    .filter(({ description }) => description !== 'Global')
    .map(({ description, object }) => ({ isModule: description === 'Module', variables: object }));
  return { script: location.scriptId, line: location.lineNumber, scopes };
}

export function scopeWith({ scopes }: Closure, name: string): Scope | undefined {
  return scopes.find(({ variables }) => Object.getOwnPropertyNames(variables).includes(name));
}

/** A variable of a function's, if it has one of that name. */
export function variableOf(original: object, name: string): unknown {
  const closure = closureOf(original);
  return closure && scopeWith(closure, name)?.variables[name];
}

/** The static `#fields` of a class. */
export function privateStaticsOf(Class: object): [name: string, value: unknown][] {
  return session()?.privateFieldsOf(Class) ?? [];
}

/** The object that a promise has been fulfilled with. */
export function resultOf(promise: object): unknown {
  return session()?.inspect(promise, '[[PromiseResult]]').value;
}
