import { ForklineError, ignore } from '../base/errors.js';
import { invalid, isIterable } from '../base/options.js';
import { STATE_VERSION } from '../base/shared-state.js';
import { withTerms, wrapArguments } from '../wire/parcel.js';
import { defineField } from '../wire/values/nodes.js';
import { registry } from '../wire/values/registry.js';
import { sharing } from '../wire/values/sharing.js';
import { abandonHandlesIn } from '../wire/values/unshared.js';
import { Call, type CallOptions, type Manner, type Target } from './calls/call.js';
import { Member } from './member.js';
import { type Op, Operation, Type } from './messages.js';

const MAX_CACHED_MEMBERS = 256;

/** What stands behind one proxy: a member of a target, and the options that its calls take. */
export class Stub implements ProxyHandler<object> {
  readonly isSync: boolean = false;
  #members: Map<string, object> | undefined;

  constructor(
    readonly target: Target,
    readonly member: Member,
    readonly options: CallOptions | undefined,
    /** The proxy that this one derives from. Holding it keeps a reference from being collected and so released. */
    readonly owner: object | undefined,
  ) {}

  /** Needed because a proxy may come from another release of the library that is loaded in the same process. */
  get version(): number {
    return STATE_VERSION;
  }

  /** Makes a call. Nothing throws: every failure is a rejection. */
  request(
    op: Op,
    member: Member,
    args: unknown[],
    entry?: (...args: never[]) => unknown,
    own?: Manner,
  ): Promise<unknown> {
    const { target, options } = this;
    const manner = options?.copies === undefined ? own : { copies: options.copies, ...own };
    let call: Call;
    try {
      const receiver = manner?.copies === undefined ? target.receiver : withTerms(target.receiver, manner);
      call = new Call(op, member, wrapArguments(args, receiver, target.isCallback ? 'callback' : 'argument'), options);
      call.stores = target.traits?.context?.capture(typeof own?.operation === 'string');
    } catch (error) {
      if (sharing.handles) abandonHandlesIn(args);
      const refused = { promise: Promise.reject(error), settled: true };
      return target.watch?.(refused) ?? refused.promise;
    }
    call.manner = manner;
    const sent = call.start(target, entry);
    const promise = target.watch?.(call) ?? sent;
    if (target.quiet && promise === sent) promise.catch(ignore);
    return promise;
  }

  apply(_shell: object, _self: unknown, args: unknown[]): Promise<unknown> {
    return iterable(this.request(Type.Call, this.member, args, this.apply));
  }

  get(_shell: object, key: string | symbol, proxy: object): unknown {
    if (typeof key === 'symbol') return this.#local(key);
    const cached = this.#members?.get(key);
    if (cached) return cached;
    if (key === 'toJSON') return () => this.#coerce();
    if (this.member.path.length === 0) {
      if (key === 'then') return undefined;
    } else if (key === 'then' || key === 'catch' || key === 'finally') return this.#read(key);

    const member = createProxy(new Stub(this.target, this.member.child(key), this.options, proxy), true);
    this.#members ??= new Map();
    if (this.#members.size < MAX_CACHED_MEMBERS) this.#members.set(key, member);
    return member;
  }

  set(_shell: object, key: string | symbol): never {
    const message = `Cannot assign to a remote object. Use await set(proxy, '${String(key)}', value).`;
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }

  construct(): never {
    const message = 'Cannot use "new" on a remote class. Use it inside evaluate(), or through sync(proxy).';
    throw new ForklineError('ERR_UNSUPPORTED', message);
  }

  defineProperty(shell: object, key: string | symbol): never {
    return this.set(shell, key);
  }

  deleteProperty(_shell: object, key: string | symbol): never {
    const message = `Cannot delete ${String(key)} from a remote object. Give the object a method that does it.`;
    throw new ForklineError('ERR_INVALID_OPTION', message);
  }

  getPrototypeOf(): object {
    return this.member.path.length === 0 ? remotePrototype : Function.prototype;
  }

  setPrototypeOf(): boolean {
    return false;
  }

  preventExtensions(): boolean {
    return false;
  }

  describe(): string {
    return `[Remote ${[this.target.label, ...this.member.path].join('.')}]`;
  }

  #local(key: symbol): unknown {
    if (key === Symbol.toPrimitive) return () => this.#coerce();
    const { target, member } = this;
    if (member.path.length > 0) return undefined;
    if (key === Symbol.dispose && target.release) return () => target.release?.();
    if (key !== Symbol.asyncIterator || !target.isIterable) return undefined;
    return () => iterateResult.call(this.request(Type.Call, member, [], undefined, { operation: Operation.Stream }));
  }

  #coerce(): string {
    this.target.coerced?.();
    return this.describe();
  }

  /** Awaiting a member reads it. */
  #read(verb: 'then' | 'catch' | 'finally'): unknown {
    const read = (...handlers: unknown[]): unknown => {
      const promise = this.request(Type.Get, this.member, []);
      return Reflect.apply(promise[verb], promise, handlers);
    };
    return read;
  }
}

export const remotePrototype: object = {};

const [objectShell, callableShell] = [shellOf({}), constructibleShell()];

/** A bound function supports `new`, yet has no `prototype` property that proxy invariants would force us to expose. */
export function constructibleShell(): object {
  // biome-ignore lint/complexity/useArrowFunction: an arrow cannot be constructed
  return shellOf(function () {}.bind(undefined));
}

/** `util.inspect` bypasses the traps and reads the proxy's target, so the shared targets get a custom inspector. */
export function shellOf(shell: object): object {
  return Object.defineProperty(shell, Symbol.for('nodejs.util.inspect.custom'), {
    configurable: true,
    value(this: object): string {
      return stubOf(this)?.describe() ?? '[Remote]';
    },
  });
}

export function createProxy(stub: Stub, callable: boolean): object {
  const proxy = new Proxy(callable ? callableShell : objectShell, stub);
  registry.proxies.set(proxy, stub);
  return proxy;
}

/** The proxy for a whole object. One that may turn out to be a function must be callable. */
export function proxyFor(target: Target, callable = true): object {
  return createProxy(new Stub(target, Member.self, undefined, undefined), callable);
}

/**
 * A callback is a real function, because the code that gets it uses `call`, `apply` and `bind`, and probes for fields.
 */
export function functionFor(target: Target, properties: string): object {
  const stub = new Stub(target, Member.self, undefined, undefined);
  const remote = (...args: unknown[]): Promise<unknown> => iterable(stub.request(Type.Call, Member.self, args, remote));
  registry.proxies.set(remote, stub);
  for (const key of properties ? properties.split(' ') : []) {
    if (key in remote) continue;
    const assign = (value: unknown) => defineField(remote, key, value);
    Object.defineProperty(remote, key, { get: () => stub.get(remote, key, remote), set: assign, configurable: true });
  }
  return Object.assign(remote, { [Symbol.dispose]: () => target.release?.() });
}

export function stubOf(value: unknown): Stub | undefined {
  return registry.proxies.get(value) as Stub | undefined;
}

/** Lets `for await (const x of proxy.method())` do without a second `await`. */
export function iterable(promise: Promise<unknown>): Promise<unknown> {
  (promise as Promise<unknown> & AsyncIterable<unknown>)[Symbol.asyncIterator] = iterateResult;
  return promise;
}

async function* iterateResult(this: Promise<unknown>): AsyncGenerator<unknown> {
  const result = await this;
  if (!isIterable(result) && !stubOf(result)?.target.isIterable)
    throw invalid('The result of a call in "for await"', 'a stream or an iterable', result);
  yield* result as AsyncIterable<unknown>;
}
