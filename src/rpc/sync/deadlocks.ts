// A blocked parent cannot run an async callback or read a stream for its child. It is not always known whether the sync
// call depends on one that the child awaits, so the weaker the evidence of a deadlock, the longer the parent waits.
import { ForklineError } from '../../base/errors.js';
import { now } from '../../base/time.js';
import { uniqueName } from '../../base/unique.js';
import type { Request } from '../calls/call.js';
import { MAX_TOKENS, type Tokens } from '../context.js';
import { describeCall } from '../member.js';
import type { Deadlocks } from './blocker.js';

const PROBE_MS = 50;
/** A child that has nothing else to wait for, and uses less than this share of a core, is idle. */
const IDLE_CPU_SHARE = 0.1;
const IDLE_PATIENCE_MS = 200;
/** Applies when the sync call itself caused the child's wait, or the waiting call holds a lock that it needs. */
const CAUSED_PATIENCE_MS = 2000;
const LONGEST_PATIENCE_MS = 30_000;

/** The state that a child reports when it is probed with the tokens of what it awaits. */
export interface Vitals {
  /** Whether a timer, a socket or a request could wake the child. */
  canWake: boolean;
  cpuMs: number;
  holdsLock: boolean;
}

/** Something that a child awaits, and that only this process's event loop can give. */
export interface Debt {
  readonly tokens: Tokens;
}

interface Parts {
  debts(): readonly Debt[];
  /** The debts to the other children that this child can call. */
  neighboursDebts(): readonly Debt[];
  /** Whether the child may hold a reference that needs our event loop, or can call a worker that may hold one. */
  canOwe(): boolean;
  /** The answer comes while this thread is still blocked. */
  probe(tokens: readonly string[], answer: (vitals: Vitals) => void): void;
}

/** Finds the sync calls on one child that can never be answered. */
export class DeadlockFinder implements Deadlocks {
  readonly #prefix = `${uniqueName()}!`;
  #calls = 0;

  constructor(private readonly parts: Parts) {}

  get isPossible(): boolean {
    return this.parts.debts().length > 0;
  }

  /** A token slows the child's promises, so a call gets one only if a deadlock is possible. */
  tokensFor(tokens: Tokens): Tokens {
    return this.parts.canOwe() ? [...(tokens ?? []), this.#prefix + this.#calls++].slice(-MAX_TOKENS) : tokens;
  }

  watch(request: Request): () => ForklineError | undefined {
    const token = request.tokens?.findLast((each) => each.startsWith(this.#prefix));
    const isCaused = ({ tokens }: Debt) => token !== undefined && tokens?.includes(token) === true;
    /** When each condition last became true. */
    const since: { owed?: number; caused?: number; idle?: number } = {};
    let last: (Vitals & { time: number }) | undefined;
    let isProbing = false;
    let nextCheck = now() + PROBE_MS;
    let verdict: ForklineError | undefined;

    // Judge only when the child answers a probe: a child too busy to answer is computing, not deadlocked.
    const judge = (vitals: Vitals) => {
      const time = now();
      const debts = this.parts.debts();
      const isStill = last !== undefined && vitals.cpuMs - last.cpuMs < IDLE_CPU_SHARE * (time - last.time);
      const caused = vitals.holdsLock || [...debts, ...this.parts.neighboursDebts()].some(isCaused);
      const lasts = (what: keyof typeof since, holds: boolean, patience: number) => {
        since[what] = holds ? (since[what] ?? time) : undefined;
        return time - (since[what] ?? time) >= patience;
      };
      const findings = [
        lasts('idle', debts.length > 0 && isStill && !vitals.canWake, IDLE_PATIENCE_MS),
        lasts('caused', caused, CAUSED_PATIENCE_MS),
        lasts('owed', debts.length > 0, LONGEST_PATIENCE_MS),
      ];
      if (findings.includes(true)) verdict = deadlockError(request);
      last = { ...vitals, time };
      isProbing = false;
    };

    return () => {
      if (verdict || isProbing || now() < nextCheck) return verdict;
      nextCheck = now() + PROBE_MS;
      const debts = this.parts.debts();
      isProbing = debts.length > 0 || this.parts.neighboursDebts().some(isCaused);
      if (isProbing) this.parts.probe([...new Set(debts.flatMap(({ tokens }) => tokens ?? []))], judge);
      else since.owed = since.caused = since.idle = undefined;
      return undefined;
    };
  }
}

function deadlockError({ member }: Request): ForklineError {
  const message =
    `Deadlock: ${describeCall(member)} blocks this process, while the worker awaits an async callback or a stream ` +
    "that only this process's event loop can give. Make the callback synchronous and pass it through the sync proxy, " +
    'or await an ordinary call.';
  return new ForklineError('ERR_DEADLOCK', message, { method: member.name });
}
