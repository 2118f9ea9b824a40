import { createServer } from 'node:net';
import { ForklineError, ignore } from '../base/errors.js';
import { bare } from '../base/options.js';
import { type Deferred, deferred } from '../base/promises.js';
import { after, nextTick, now, turn } from '../base/time.js';
import { forwardWarnings } from '../base/warnings.js';
import { evaluator } from '../evaluate/child.js';
import { beforeLeaving } from '../lifeline/before-leaving.js';
import { ChildEnd, flushOutput } from '../lifeline/child-end.js';
import { library } from '../package/built.js';
import { packCaches } from '../package/code-caches.js';
import { currentFolder } from '../platform/folders.js';
import { localAddresses, ownProcess, pipes } from '../platform/index.js';
import { CALLS_FD } from '../platform/inherited.js';
import { hasRequests } from '../platform/node/exit.js';
import { HandlePipe } from '../platform/node/handles/pipe.js';
import { endBySignal, exit, ignoreSignals, interceptSignals } from '../platform/process-end.js';
import type { Pipe } from '../platform/types.js';
import { Service } from '../rpc/calls/service.js';
import { Connection } from '../rpc/connection.js';
import { because } from '../rpc/reason.js';
import type { Vitals } from '../rpc/sync/deadlocks.js';
import { dispose, load } from '../source/load/load.js';
import { finishComparisons } from '../source/load/unfinished.js';
import { explainUnsent } from '../source/load/unsent.js';
import { forwardFiles } from '../source/tools/watchers.js';
import { dialWorker, enterAddress } from '../transport/directory.js';
import { Listener, STREAM_ENDED } from '../transport/listener.js';
import { LOCAL_MESSAGE_BYTES } from '../wire/frames/frame.js';
import { wrapValue } from '../wire/parcel.js';
import { type Sealed, seal } from '../wire/sealed.js';
import { classNameOf } from '../wire/values/kinds.js';
import { useCompileCache } from './compile-cache.js';
import type { Control, StartMessage } from './control.js';
import { acceptDebuggers, answerForStacks } from './diagnostics.js';
import { FileReports } from './file-reports.js';
import { isDueFor, requireHeapLimit } from './resources.js';
import { startThreads } from './threads.js';
import { Unfinished } from './unfinished.js';
import { vitalsOf } from './vitals.js';
import { windDown } from './wind-down.js';

/** A child gives up on unfinished work this long before its `grace` is over, so that its exit hooks can still run. */
const EXIT_MS = 250;

/** A child's life cycle: it waits for the start message, serves the source in that message, and stops on request. */
export class Host implements Control {
  readonly #calls: Pipe = pipes.inherit(CALLS_FD);
  readonly #parent: Connection;
  readonly #lifeline: ChildEnd;
  readonly #service: Deferred<Service> = deferred();
  #served: Service | undefined;
  #listener: Listener | undefined;
  #prepared!: Promise<StartMessage>;
  #start: StartMessage | undefined;
  #isRunning = false;
  #stores: Sealed | undefined;
  /** The signal that this process is to end by. */
  #signal: NodeJS.Signals | undefined;
  #fileReports: FileReports | undefined;
  #saveCompiled: () => void = ignore;

  constructor() {
    const { socket, direct } = this.#calls;
    this.#parent = new Connection(socket, {
      role: 'child',
      direct,
      memory: pipes.inheritForMemory(),
      label: 'the parent',
      control: this,
      evaluator,
      process: { lost: () => this.#lifeline.leaveSync() },
      dial: dialWorker,
      sendLimit: LOCAL_MESSAGE_BYTES,
      // The lifeline closes along with this connection. Failing the pending callbacks would only make the served code
      // print errors.
      onEnd: (failure) => failure && crash(failure),
    });
    this.#lifeline = new ChildEnd((isOrphan) => {
      this.#listener?.flushForGood(isOrphan ? 0 : undefined);
      this.#parent.flushForGood(Infinity);
    });
    forwardWarnings((message) => this.#parent.notify('warning', [message]));
    interceptSignals((signal) => this.#onSignal(signal));
  }

  /** A failure is reported by `serve` or `run`, which the parent sends straight after. */
  async prepare(start: string): Promise<void> {
    this.#prepared = this.#settleIn(bare(JSON.parse(start)));
    await this.#prepared.catch(ignore);
  }

  async serve(...args: unknown[]): Promise<string> {
    const start = await this.#prepared;
    const { threads, source, maxMessageBytes } = start;
    const execute = threads ? await this.#loading(startThreads(threads, source, args, maxMessageBytes)) : undefined;
    const { value, enter } = execute ? { value: {}, enter: undefined } : await this.#loading(load(source, args));
    if (value === undefined || value === null) {
      const message = `The source gave ${value}, so there is nothing to serve. Return the object from the factory.`;
      throw new ForklineError('ERR_INVALID_OPTION', message);
    }
    const service = new Service(value, start);
    service.execute = execute;
    service.enter = enter;
    service.explain = this.#lifeline.explain;
    this.#served = service;
    this.#parent.serve(service);
    this.#service.resolve(service);
    if (start.socket && !execute && Object(value) === value) enterAddress(start.socket.address, value as object);
    return entitle(start, nameOf(value, start));
  }

  enter(stores: unknown): void {
    this.#stores = seal(wrapValue(stores, this.#parent.receiver, 'copy', 'context'));
  }

  async run(...args: unknown[]): Promise<unknown> {
    const start = await this.#prepared;
    entitle(start, 'run');
    this.#isRunning = true;
    return (await this.#loading(load(start.source, args, this.#stores))).value;
  }

  codeCache(): Buffer {
    return packCaches(library.scripts);
  }

  turn(): Promise<void> {
    return turn();
  }

  vitals(...tokens: string[]): Vitals {
    // The pipe to the parent and the lifeline, then the listener and its clients.
    const sockets = this.#listener ? 1 + this.#listener.connections.size : 0;
    return {
      ...vitalsOf([pipes.resource, pipes.resource, ...Array(sockets).fill('PipeWrap')]),
      holdsLock: this.#served?.lock?.isHeldBy(tokens) ?? false,
    };
  }

  async stop(grace: number): Promise<never> {
    // A client that stops reading must not use up the whole grace period, or the child would be killed.
    const clientsUntil = now() + 0.8 * grace;
    const workUntil = now() + Math.max(0.8 * grace, grace - EXIT_MS);
    const unfinished = new Unfinished((what) => this.#parent.notify('unfinished', [what]));
    const service = this.#served;
    this.#listener?.stopAccepting();
    this.#lifeline.socket = undefined;
    await service?.finish();
    this.#lifeline.departure = 'asked';
    finishComparisons();
    await Promise.all([this.#parent.endStreams(STREAM_ENDED), this.#listener?.endStreams()]);
    let failure: { error: unknown } | undefined;
    await dispose(service?.root).catch((error) => (failure = { error }));
    if (failure) {
      console.error(this.#lifeline.explain(failure.error));
      process.exitCode = 1;
    }
    const clientsClosed = this.#listener?.close(clientsUntil - now());
    // A stream starts a write in a later tick than the one that asks for it.
    await new Promise<void>((resolve) => nextTick(resolve));
    if (hasRequests() || process.listenerCount('beforeExit') > 0)
      await unfinished.during(windDown(workUntil).catch((error) => new Promise<never>(() => crash(error))));
    const left = Promise.all([...beforeLeaving].map((task) => task()));
    // Each of the `threads` winds down as this thread has.
    await (service?.execute ? unfinished.during(left.then(() => () => false)) : left);
    await flushOutput();
    unfinished.close();

    // No timeout here: the child waits for its last replies to be read until the parent kills it.
    this.#parent.close(because('ERR_SHUT_DOWN', 'This worker is shutting down.'), Infinity);
    await Promise.all([this.#parent.flushed(), clientsClosed, flushOutput()]);
    try {
      if (this.#signal) endBySignal(this.#signal);
      exit(failure ? 1 : undefined);
    } catch (error) {
      crash(error);
    }
    return new Promise(ignore);
  }

  /** Asks the parent to start the shutdown, so that the parent sends no calls that a stopping child would refuse. */
  #onSignal(signal: NodeJS.Signals): boolean {
    const start = this.#start;
    if (!start || signal === 'SIGHUP') return false;
    if (start.signals === 'ignore' || this.#signal) return true;
    if (!this.#served && !this.#isRunning) return false;
    this.#signal = signal;
    after(start.grace ?? Infinity, () => {
      this.#lifeline.departure = 'asked';
      endBySignal(signal);
    });
    // A child started by `run` needs no notice: the parent stops it as soon as it has answered.
    if (this.#served) this.#parent.notify('signal', [signal]);
    return true;
  }

  async #settleIn(start: StartMessage): Promise<StartMessage> {
    this.#start = start;
    const { env, cwd, socket, maxMessageBytes, source, copies, recycle, nice } = start;
    this.#parent.setUp({ sendLimit: maxMessageBytes, copies, isDue: recycle && (() => isDueFor(recycle)) });
    if (start.handles) this.#parent.useHandles(HandlePipe.inherit(this.#calls.socket));
    if (!start.terminal) ownProcess.standApart();
    if (start.signals === 'ignore') ignoreSignals('SIGINT', 'SIGTERM');
    process.argv.push(...start.argv);
    if (start.diagnostics) answerForStacks(start.threads !== undefined);
    if (start.inspect) this.#parent.notify('port', [String(acceptDebuggers())]);
    if (start.maxHeapMb) requireHeapLimit(start.maxHeapMb);
    if (nice) await ownProcess.addNiceness(nice, start.terminal ?? false);
    if (start.reportsFiles) {
      const report = (files: string[]) => this.#parent.notify('file', files);
      forwardFiles(report);
      this.#fileReports = new FileReports(report);
    }
    this.#lifeline.explain = (thrown) => explainUnsent(thrown, source);
    for (const [name, value] of Object.entries(env)) {
      if (value === null) delete process.env[name];
      else process.env[name] = value;
    }
    // Under the permission model, changing to a folder needs the right to read it.
    if (cwd && cwd !== currentFolder()) process.chdir(cwd);
    if (start.compileCache) this.#saveCompiled = useCompileCache(start.compileCache);
    if (socket) {
      this.#listener = new Listener(createServer(), {
        service: this.#service.promise,
        secret: socket.secret,
        maxMessageBytes,
        copies,
        dial: dialWorker,
      });
      if (socket.isUnclaimed) await localAddresses.claim(socket.path);
      await this.#listener.listen({ path: socket.path });
      this.#lifeline.socket = socket;
    }
    return start;
  }

  async #loading<Loaded>(work: Promise<Loaded>): Promise<Loaded> {
    try {
      const loaded = await work;
      this.#fileReports?.started();
      this.#saveCompiled();
      return loaded;
    } catch (thrown) {
      this.#fileReports?.started(thrown);
      throw explainDenial(this.#lifeline.explain(thrown));
    }
  }
}

/** Node's message for a file that a confined child may not load names neither the file nor the option. */
function explainDenial(thrown: unknown): unknown {
  const { code, permission, resource } = Object(thrown);
  if (thrown instanceof Error && code === 'ERR_ACCESS_DENIED' && permission === 'FileSystemRead' && resource)
    thrown.message = `The child may not read ${resource}. Add it, or its folder, to "permissions.read".`;
  return thrown;
}

function nameOf(value: unknown, { source }: StartMessage): string {
  if (typeof value === 'function') return typeof value.name === 'string' && value.name ? value.name : 'Function';
  const name = classNameOf(value);
  return name === 'Object' && source.specifier ? (source.specifier.split('/').at(-1) as string) : name;
}

function entitle({ psname, name }: StartMessage, fallback: string): string {
  return ownProcess.setTitle(psname ?? `forkline ${name ?? fallback} (parent ${process.ppid})`);
}

function crash(error: unknown): void {
  nextTick(() => {
    throw error;
  });
}
