import { ForklineError, ignore } from '../../base/errors.js';
import { type Deferred, deferred } from '../../base/promises.js';
import { after } from '../../base/time.js';
import { decodeList, decodeOutcome, encodeList, encodeOutcome, type Outcome } from '../copies.js';
import type { Membership } from './membership.js';

export const Kind = { Messages: 0, Command: 1, Answer: 2 } as const;

/** One member's outcome of an `execute`, in the format of `Promise.allSettled`. */
export type CommandOutcome<T = unknown> = { member: string } & (
  | { status: 'fulfilled'; value: T }
  | { status: 'rejected'; reason: unknown }
);

/** A command's handler. `this.from` is the member that sent the command. */
export type Handler = (this: { from: string }, ...args: never[]) => unknown;

interface Execution {
  /** Known once the command has its place in the log. Undefined for a member that has not answered. */
  outcomes: Map<string, Outcome | undefined> | undefined;
  done: Deferred<CommandOutcome[]>;
}

/** Commands and answers go through the log, so all members agree on whether a member answered before it left. */
export class Commands {
  readonly handlers: Map<string, Handler> = new Map();
  readonly #executions = new Map<number, Execution>();
  #lastNumber = 0;
  readonly #open: Deferred<void> = deferred();

  constructor(private readonly membership: Membership) {}

  /**
   * Lets incoming commands run. They wait until now because other members can send one as soon as they see the join,
   * before the user has received the group and could call `handle()`.
   */
  open(): void {
    this.#open.resolve();
  }

  async execute(
    name: string,
    args: readonly unknown[],
    to: readonly string[] | undefined,
    timeout: number,
  ): Promise<CommandOutcome[]> {
    const number = ++this.#lastNumber;
    // The arguments are encoded separately, so that a member which cannot decode them can still answer.
    const bytes = encodeList(
      [number, name, to, encodeList(args, 'The command', this.#limit)],
      'The command',
      this.#limit,
    );
    const execution: Execution = { outcomes: undefined, done: deferred() };
    const late = () =>
      new ForklineError(
        'ERR_TIMEOUT',
        `No answer to "${name}" within ${timeout} ms. Raise "timeout" if it takes longer.`,
      );
    const cancelTimer = after(timeout, () =>
      execution.outcomes ? this.#conclude(execution, late) : execution.done.reject(late()),
    );
    this.#executions.set(number, execution);
    this.membership.send({ kind: Kind.Command, bytes }).catch(execution.done.reject);
    try {
      return await execution.done.promise;
    } finally {
      cancelTimer();
      this.#executions.delete(number);
    }
  }

  command(from: string, bytes: Buffer): void {
    const { id, view } = this.membership;
    const [number, name, to, args] = decodeList(bytes) as [number, string, string[] | undefined, Buffer];
    const members = view.seats.map((seat) => seat.id);
    const execution = from === id ? this.#executions.get(number) : undefined;
    if (execution) {
      execution.outcomes = new Map(
        (to ?? members).map((member) => [member, members.includes(member) ? undefined : [true, gone(member)]]),
      );
      this.#conclude(execution);
    }
    if (!to || to.includes(id)) void this.#answer(from, number, name, args);
  }

  answer(from: string, bytes: Buffer): void {
    const [caller, number, outcome] = decodeList(bytes) as [string, number, Buffer];
    const execution = caller === this.membership.id ? this.#executions.get(number) : undefined;
    if (execution) this.#record(execution, from, () => decodeOutcome(outcome));
  }

  left(member: string): void {
    for (const execution of this.#executions.values()) this.#record(execution, member, () => [true, gone(member)]);
  }

  /** Fails the commands that have been delivered. The others fail as any message does. */
  fail(error: () => unknown): void {
    for (const { outcomes, done } of this.#executions.values()) if (outcomes) done.reject(error());
  }

  get #limit(): number {
    return this.membership.log.engine.maxValueBytes;
  }

  async #answer(from: string, number: number, name: string, args: Buffer): Promise<void> {
    let outcome: Outcome;
    try {
      // This await also keeps the user's handler from running in the middle of reading a log record.
      await this.#open.promise;
      const handler = this.handlers.get(name);
      if (!handler)
        throw new ForklineError(
          'ERR_NO_SUCH_MEMBER',
          `This member has no command "${name}". Give it one with handle().`,
          { method: name },
        );
      outcome = [false, await Reflect.apply(handler, { from }, decodeList(args))];
    } catch (error) {
      outcome = [true, error];
    }
    const bytes = encodeList([from, number, encodeOutcome(outcome, this.#limit)], 'The answer', Infinity);
    // If the answer cannot be sent, this member has left or been expelled, and the caller learns that instead.
    await this.membership.send({ kind: Kind.Answer, bytes }, true).catch(ignore);
  }

  #record(execution: Execution, member: string, outcome: () => Outcome): void {
    const { outcomes } = execution;
    if (!outcomes?.has(member) || outcomes.get(member)) return;
    outcomes.set(member, outcome());
    this.#conclude(execution);
  }

  /**
   * Resolves once every member has an outcome. With `otherwise`, resolves now, with that error for the missing ones.
   */
  #conclude({ outcomes = new Map(), done }: Execution, otherwise?: () => unknown): void {
    if (!otherwise && [...outcomes.values()].includes(undefined)) return;
    done.resolve(
      [...outcomes].map(([member, [failed, value] = [true, otherwise?.()]]) =>
        failed ? { member, status: 'rejected', reason: value } : { member, status: 'fulfilled', value },
      ),
    );
  }
}

function gone(member: string): ForklineError {
  return new ForklineError(
    'ERR_DISCONNECTED',
    `${member} left the group without answering. It may have run the command.`,
  );
}
