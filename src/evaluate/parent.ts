// `evaluate` in a parent: it captures the function, and sends it with the call.
import { ForklineError } from '../base/errors.js';
import { callable, checkValue } from '../base/options.js';
import { originOf } from '../platform/node/v8-flags.js';
import type { Target } from '../rpc/calls/call.js';
import { requireOwnStub } from '../rpc/controls.js';
import { Type } from '../rpc/messages.js';
import { iterable, stubOf } from '../rpc/proxy.js';
import type { SyncStub } from '../rpc/sync/sync-proxy.js';
import type { Arguments } from '../rpc/types/arguments.js';
import type { RemoteOf } from '../rpc/types/kinds.js';
import type { DeliveredArgs, Received, Reply } from '../rpc/types/remote.js';
import type { SyncOf, SyncResult } from '../rpc/types/sync.js';
import { callerOf } from '../source/capture/call-site.js';
import { freeNamesOf } from '../source/capture/free-names.js';
import { write } from '../source/capture/write.js';
import { hasStandIn } from '../source/tools/compilers.js';
import { emptyData, FILE_VARIABLES, type SourceData, type SourceText } from '../source/types.js';

const MAX_REMEMBERED = 4096;

/** The code of each function that captures nothing, keyed by the function's script and offset. */
const closed = new Map<string, string>();
/** For each worker or pool, the code for which it has already compared its modules with the parent's. */
const compared = new WeakMap<Target, Set<string>>();

type Evaluated<Result, Dumped> = Reply<Received<Awaited<Result>, Dumped>>;

/** Through a sync proxy, `evaluate` blocks and returns the result. */
export function evaluate<T, Result, Dumped = never>(
  syncProxy: SyncOf<T, Dumped>,
  task: (object: NoInfer<T>) => Result,
): SyncResult<Result, Dumped>;
export function evaluate<T, Result, Args extends unknown[], Dumped = never>(
  syncProxy: SyncOf<T, Dumped>,
  task: (object: NoInfer<T>, ...args: NoInfer<Args>) => Result,
  ...args: Args
): SyncResult<Result, Dumped>;
/** Runs `task(object, ...args)` in the object's own process, on the real object, as one call. */
export function evaluate<T, Result, Dumped = never>(
  proxy: RemoteOf<T, Dumped>,
  task: (object: NoInfer<T>) => Result,
): Evaluated<Result, Dumped>;
export function evaluate<T, Result, Args extends unknown[], Dumped = never>(
  proxy: RemoteOf<T, Dumped>,
  task: (object: NoInfer<T>, ...args: DeliveredArgs<NoInfer<Args>>) => Result,
  ...args: Args
): Evaluated<Result, Dumped>;
/**
 * For a `task` with annotated parameters, which it needs when a reference returns to its owner and becomes the real
 * object.
 */
export function evaluate<T, Result, Args extends unknown[], Dumped = never>(
  proxy: RemoteOf<T, Dumped>,
  task: (object: NoInfer<T>, ...args: Args) => Result,
  ...args: Arguments<NoInfer<Args>, Dumped>
): Evaluated<Result, Dumped>;
export function evaluate(proxy: object, task: object, ...args: unknown[]): unknown {
  try {
    const stub = requireOwnStub('evaluate()', proxy);
    checkValue('The second argument of evaluate()', task, callable);
    if (!stub.target.isOwnChild) {
      const message =
        'Code goes only from a parent to its own child, so evaluate() takes the object of a worker, a pool or a ' +
        'lease that this process started, or a reference from one. Give the served object a method that does the work.';
      throw new ForklineError('ERR_DENIED', message);
    }
    const { code, data } = evaluationOf(task, stub.target, args);
    if (data) args.push(data);
    if (stub.isSync) return (stub as SyncStub).ask(code, args);
    return iterable(stub.request(Type.Call, stub.member, args, evaluate, { operation: code }));
  } catch (error) {
    if (stubOf(proxy)?.isSync) throw error;
    return Promise.reject(error);
  }
}

/**
 * `code` is the JSON of a `SourceText`. A connection sends each `code` once, so whatever varies by call is in `data`.
 */
function evaluationOf(task: object, target: Target, args: unknown[]): { code: string; data?: SourceData } {
  const [script, , offset] = originOf(task) ?? [];
  const place = script === undefined ? undefined : `${script} ${offset}`;
  const known = place && closed.get(place);
  if (known) return { code: known };

  const site = callerOf(evaluate);
  const { written, data, hasOutline, outline } = write({
    site,
    main: [task, 'The function given to evaluate()'],
    args,
    carriers: target.traits?.context?.carriers,
    hasCarriers: true,
  });
  const text: SourceText = { form: 'factory', from: site.file, ...written, hasData: written.hasData || hasOutline };
  const code = JSON.stringify(text);
  if (text.hasData)
    return { code, data: { ...(data ?? emptyData()), outline: isFirst(target, code) ? outline() : undefined } };
  if (place && isClosed(text)) {
    if (closed.size === MAX_REMEMBERED) closed.clear();
    closed.set(place, code);
  }
  return { code };
}

function isFirst(target: Target, code: string): boolean {
  const codes = compared.get(target) ?? new Set();
  if (codes.has(code)) return false;
  if (codes.size === MAX_REMEMBERED) codes.clear();
  compared.set(target, codes.add(code));
  return true;
}

/**
 * Whether every closure made at this position gives the same code. An undefined name rules that out: it may be declared
 * later.
 */
function isClosed({ parts: [part, another] }: SourceText): boolean {
  if (part?.kind !== 'code' || another || part.base !== undefined) return false;
  return freeNamesOf(part).every(
    (name) => name in globalThis || FILE_VARIABLES.includes(name) || hasStandIn(name, part.text),
  );
}
