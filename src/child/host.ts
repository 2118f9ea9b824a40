import { createServer } from 'node:net';
import type { Script } from 'node:vm';
import { ForklineError, ignore } from '../errors.js';
import { because, Connection } from '../rpc/connection.js';
import { Service } from '../rpc/service.js';
import { type Deferred, deferred, nextTick, now } from '../time.js';
import { inheritPipe } from '../transport/direct-socket.js';
import { dialWorker, enterAddress } from '../transport/directory.js';
import { Listener, STREAM_ENDED } from '../transport/listener.js';
import { LOCAL_MESSAGE_BYTES } from '../wire/frame.js';
import { classNameOf } from '../wire/kinds.js';
import { explainCapture } from './compile.js';
import { beforeLeaving } from './leaving.js';
import { flushOutput, Lifeline } from './lifeline.js';
import { dispose, load } from './load.js';
import { CALLS_FD, type Control, type Plan } from './plan.js';
import { startThreads } from './threads.js';

/** The child's life: it waits for a plan, serves what the plan makes, and stops when it is told to. */
export class Host implements Control {
  readonly #parent: Connection;
  readonly #lifeline: Lifeline;
  readonly #service: Deferred<Service> = deferred();
  #listener: Listener | undefined;
  #prepared!: Promise<Plan>;

  constructor(private readonly script: Script) {
    const { socket, direct } = inheritPipe(CALLS_FD);
    this.#parent = new Connection(socket, {
      direct,
      label: 'the parent',
      control: this,
      dial: dialWorker,
      sendLimit: LOCAL_MESSAGE_BYTES,
      // The lifeline ends with it. Failing the callbacks under way would only make the served code print errors.
      onEnd: (failure) => failure && crash(failure),
    });
    this.#lifeline = new Lifeline(() => {
      for (const { channel } of [this.#parent, ...(this.#listener?.connections ?? [])]) channel.writer.stopHolding();
      this.#parent.channel.outlet.writeRestNow();
    });
  }

  /** A failure is reported by `serve` or `run`, which the parent sends straight after. */
  async prepare(plan: string): Promise<void> {
    this.#prepared = this.#settleIn(JSON.parse(plan));
    await this.#prepared.catch(ignore);
  }

  async serve(...args: unknown[]): Promise<string> {
    const plan = await this.#prepared;
    const execute = plan.threads
      ? await startThreads(plan.threads, plan.source, args, plan.maxMessageBytes)
      : undefined;
    const { value } = execute ? { value: {} } : await this.#load(plan, args);
    if (value === undefined || value === null) {
      const message = `The source gave ${value}, so there is nothing to serve. Return the object from the factory.`;
      throw new ForklineError('ERR_INVALID_OPTION', message);
    }
    const service = new Service(value, plan);
    service.execute = execute;
    service.explain = this.#lifeline.explain;
    this.#parent.service = service;
    this.#service.resolve(service);
    if (plan.socket && !execute && Object(value) === value) enterAddress(plan.socket.address, value as object);
    return entitle(plan, nameOf(value, plan));
  }

  async run(...args: unknown[]): Promise<unknown> {
    const plan = await this.#prepared;
    entitle(plan, 'run');
    return (await this.#load(plan, args)).value;
  }

  codeCache(): Buffer {
    return this.script.createCachedData();
  }

  async stop(grace: number): Promise<never> {
    // A client that does not read must not cost the child its clean exit.
    const clientsUntil = now() + 0.8 * grace;
    const { service, links } = this.#parent;
    this.#listener?.stopAccepting();
    this.#lifeline.socket = undefined;
    await service?.finish();
    await Promise.all([links.producers.close(STREAM_ENDED), this.#listener?.endStreams()]);
    let failure: { error: unknown } | undefined;
    await dispose(service?.root).catch((error) => (failure = { error }));
    await Promise.all([...beforeLeaving].map((task) => task()));
    if (failure) console.error(this.#lifeline.explain(failure.error));

    // Only the parent's patience bounds the wait for the last replies to be read.
    this.#parent.close(because('ERR_SHUT_DOWN', 'This worker is shutting down.'), Infinity);
    await Promise.all([this.#parent.flushed(), this.#listener?.close(clientsUntil - now()), flushOutput()]);
    try {
      process.exit(failure ? 1 : undefined);
    } catch (error) {
      crash(error);
    }
    return new Promise(ignore);
  }

  async #settleIn(plan: Plan): Promise<Plan> {
    const { env, cwd, socket, maxMessageBytes, source } = plan;
    this.#parent.channel.limit = maxMessageBytes;
    this.#lifeline.explain = (thrown) => explainCapture(thrown, source);
    this.#parent.outbox.reportsWaits = plan.reportsWaits;
    if (plan.reportsHeap) this.#parent.inbox.gauge = heapMegabytes;
    for (const [name, value] of Object.entries(env)) {
      if (value === null) delete process.env[name];
      else process.env[name] = value;
    }
    if (cwd) process.chdir(cwd);
    if (socket) {
      this.#listener = new Listener(createServer(), {
        service: this.#service.promise,
        maxMessageBytes,
        dial: dialWorker,
      });
      await this.#listener.listen({ path: socket.path });
      this.#lifeline.socket = socket;
    }
    return plan;
  }

  #load({ source }: Plan, args: unknown[]): Promise<{ value: unknown }> {
    return load(source, args).catch((thrown) => Promise.reject(this.#lifeline.explain(thrown)));
  }
}

function heapMegabytes(): number {
  return Math.max(1, Math.floor(process.getBuiltinModule('node:v8').getHeapStatistics().used_heap_size / 2 ** 20));
}

function nameOf(value: unknown, { source }: Plan): string {
  if (typeof value === 'function') return typeof value.name === 'string' && value.name ? value.name : 'Function';
  const name = classNameOf(value);
  return name === 'Object' && source.specifier ? (source.specifier.split('/').at(-1) as string) : name;
}

function entitle({ psname }: Plan, name: string): string {
  process.title = psname ?? `forkline ${name} (parent ${process.ppid})`;
  return process.title;
}

function crash(error: unknown): void {
  nextTick(() => {
    throw error;
  });
}
