// A sync proxy: a proxy whose every use blocks until the object's own process has answered.
import { bare } from '../../base/options.js';
import { shared } from '../../base/shared-state.js';
import { warnOnce } from '../../base/warnings.js';
import { type Parcel, withTerms, wrapArguments } from '../../wire/parcel.js';
import { ByReference } from '../../wire/values/instances.js';
import { registry } from '../../wire/values/registry.js';
import type { CallOptions, Target, Waiter } from '../calls/call.js';
import { Member } from '../member.js';
import { type Op, Operation, Type } from '../messages.js';
import { constructibleShell, remotePrototype, Stub, shellOf, stubOf } from '../proxy.js';
import type { Reach } from '../references/notes.js';
import { bytesOf, containerKind, isSameData } from './changes.js';
import type { Page } from './cursor.js';
import type { Reading } from './operations.js';
import { awaitPages, type RemoteCursor, readPages } from './pages.js';
import { SyncCall } from './sync-call.js';
import { Traps } from './traps.js';
import { writeBack } from './write-back.js';
import { WriteThrough } from './write-through.js';
import { passOnBytes } from './written-bytes.js';

const MAX_CACHED_METHODS = 256;
const MAX_READINGS = 16;
const EVERYTHING: Reach = { parameters: Infinity, usesThis: true };

const objectShell = shellOf({});
const functionShell = constructibleShell();

/** Each proxy has one sync proxy, so that identity is stable and `off(listener)` works. */
const syncProxies = shared('syncProxies', () => new WeakMap<object, object>());

/** For each set of options, the sync proxies that use those options. */
const optioned = new WeakMap<CallOptions, WeakMap<object, object>>();

/** The sync proxy of a proxy. `reach` is given if its object is known to be a function. */
export function syncProxyOf(proxy: object, reach?: Reach): object {
  const { target, member, options, isSync } = stubOf(proxy) as Stub;
  if (isSync) return proxy;
  let syncProxy = syncProxies.get(proxy);
  if (!syncProxy)
    syncProxies.set(
      proxy,
      (syncProxy = createSyncProxy(new SyncStub(target, member, options, proxy, reach), typeof proxy === 'function')),
    );
  return syncProxy;
}

function createSyncProxy(stub: SyncStub, callable: boolean): object {
  const syncProxy = new Proxy(callable ? functionShell : objectShell, stub.traps());
  registry.proxies.set(syncProxy, stub);
  return syncProxy;
}

/** The stub of a sync proxy. A sync proxy that is passed in an ordinary call arrives as an ordinary proxy. */
export class SyncStub extends Stub {
  override readonly isSync: boolean = true;
  #methods: Map<string, object> | undefined;
  #readings: Map<string, WriteThrough> | undefined;

  constructor(
    target: Target,
    member: Member,
    options: CallOptions | undefined,
    owner: object | undefined,
    private readonly reach: Reach | undefined,
  ) {
    super(target, member, options, owner);
  }

  /** The same object, with other options. */
  withOptions(syncProxy: object, options: CallOptions): object {
    const all = this.options ? bare({ ...this.options, ...options }) : options;
    const withThese = optioned.get(all) ?? new WeakMap<object, object>();
    optioned.set(all, withThese);
    if (!withThese.has(syncProxy))
      withThese.set(
        syncProxy,
        createSyncProxy(
          new SyncStub(this.target, this.member, all, syncProxy, this.reach),
          typeof syncProxy === 'function',
        ),
      );
    return withThese.get(syncProxy) as object;
  }

  traps(): ProxyHandler<object> {
    return new Traps(this);
  }

  /** Makes a call, and returns its result or throws. */
  ask(
    operation: number | string | undefined,
    args: unknown[],
    op: Op = Type.Call,
    member: Member = this.member,
  ): unknown {
    const waiter = this.#waiter();
    return this.#inherit(this.#send(waiter, op, member, operation, this.#wrap(args)));
  }

  call(self: unknown, args: unknown[]): unknown {
    if (this.target.isCallback && this.member.path.length === 0) return this.#callBack(self, args);
    const holder = stubOf(self);
    const { path } = this.member;
    const isOwn =
      holder?.target === this.target &&
      holder.member.path.length === path.length - 1 &&
      holder.member.path.every((key, at) => key === path[at]);
    if (self !== undefined && !isOwn) return this.invoke(Operation.CallBack, [...args, thisOf(self)]);
    return args.some((arg) => typeof arg === 'object')
      ? this.invoke(Operation.Invoke, args)
      : this.ask(undefined, args);
  }

  read(key: string, syncProxy: object): unknown {
    const cached = this.#methods?.get(key);
    if (cached) return cached;
    const [kind, value] = this.ask(Operation.Read, [key]) as Reading;
    if (kind === 'builtIn') return key === '__proto__' ? this.prototype : Reflect.get(this.prototype, key, syncProxy);
    if (kind === 'method') {
      const method = createSyncProxy(
        new SyncStub(this.target, this.member.child(key), this.options, syncProxy, EVERYTHING),
        true,
      );
      if ((this.#methods ??= new Map()).size < MAX_CACHED_METHODS) this.#methods.set(key, method);
      return method;
    }
    // `JSON.stringify` omits functions that have no `toJSON`, and the proxy of a served object is always callable.
    if (key === 'toJSON' && value === undefined && typeof syncProxy === 'function')
      return () => this.ask(Operation.ToJson, []);
    return containerKind(value) || (typeof value === 'object' && bytesOf(value))
      ? this.#data(key, value)
      : this.#inherit(value);
  }

  /** Reuses the last copy while the data is unchanged, so that its parts keep their identity from read to read. */
  #data(key: string, copy: unknown): unknown {
    const readings = (this.#readings ??= new Map());
    const last = readings.get(key);
    if (last && isSameData(last.copy, copy)) return last.value;
    if (readings.size === MAX_READINGS) readings.clear();
    const reading = new WriteThrough(
      copy,
      last?.report ?? ((...change) => this.ask(Operation.Change, [key, ...change])),
    );
    readings.set(key, reading);
    return reading.value;
  }

  /** Makes a call with write-back: the callee's changes to its copies of the arguments are applied to the originals. */
  invoke(operation: number, args: unknown[]): unknown {
    return this.#inherit(
      this.#send(this.#waiter(), Type.Call, this.member, operation, this.#wrap(args, true), writeBack),
    );
  }

  /** Call before a member is set or deleted. */
  forget(key: string): void {
    this.#methods?.delete(key);
  }

  get prototype(): object {
    return this.reach ? Function.prototype : remotePrototype;
  }

  iterate(): Generator<unknown, void> {
    return readPages(() => this.#cursor(false));
  }

  iterateAsync(): AsyncGenerator<unknown, void> {
    return awaitPages(() => this.#cursor(true));
  }

  #cursor(isAsync: boolean): RemoteCursor {
    const cursor = stubOf(this.ask(Operation.Iterate, [isAsync])) as SyncStub;
    return {
      take: (count) => (cursor.ask(undefined, [count], Type.Each) as Page).map((each) => this.#inherit(each)) as Page,
      ready: () => cursor.request(Type.Call, Member.self.child('ready'), []),
      close: () => void cursor.ask(undefined, [], Type.Call, Member.self.child('close')),
      closeLater: () => cursor.request(Type.Call, Member.self.child('close'), []),
      release: () => cursor.target.release?.(),
    };
  }

  /**
   * A library is calling a sync callback. If the arguments cannot be sent and no sync call is waiting to receive the
   * error, this only warns, since an uncaught error would end the process.
   */
  #callBack(self: unknown, allArgs: unknown[]): unknown {
    const { parameters, usesThis } = this.reach ?? EVERYTHING;
    const args = allArgs.slice(0, parameters);
    const waiter = this.#waiter();
    let parcel: Parcel;
    try {
      parcel = this.#wrap([...args, usesThis ? thisOf(self) : undefined], true);
    } catch (refusal) {
      if (waiter.isAwaited) throw refusal;
      return warnOnce(`A callback was not called. ${(refusal as Error).message}`);
    }
    return this.#send(waiter, Type.Call, this.member, Operation.CallBack, parcel, writeBack);
  }

  #waiter(): Waiter {
    this.options?.signal?.throwIfAborted();
    passOnBytes();
    return this.target.waiter?.() as Waiter;
  }

  #wrap(args: unknown[], listsObjects = false): Parcel {
    const { target, options } = this;
    const receiver = withTerms(target.receiver, { copies: options?.copies, syncLinks: true, listsObjects });
    return wrapArguments(args, receiver, target.isCallback ? 'result' : 'argument');
  }

  #send(
    waiter: Waiter,
    op: Op,
    member: Member,
    operation: number | string | undefined,
    parcel: Parcel,
    convert?: (reply: never) => unknown,
  ): unknown {
    const { target, options } = this;
    const call = new SyncCall(op, member, parcel, { syncLinks: true, copies: options?.copies, operation }, convert);
    call.stores = target.traits?.context?.capture(typeof operation === 'string');
    return call.run(
      target,
      waiter,
      options?.timeout ?? (Object.hasOwn(target, 'timeout') ? target.timeout : undefined),
      op === Type.Call &&
        (typeof operation !== 'number' || operation === Operation.Invoke || operation === Operation.CallBack),
    );
  }

  /** A sync proxy in a result inherits this stub's options, so that a chain of calls keeps them. */
  #inherit(value: unknown): unknown {
    const stub = this.options && stubOf(value);
    return stub?.isSync ? (stub as SyncStub).withOptions(value as object, this.options as CallOptions) : value;
  }
}

/** The `this` of a call is never a copy. */
function thisOf(self: unknown): unknown {
  if (self === globalThis) return undefined;
  return Object(self) === self ? new ByReference(self as object) : self;
}
