import { types } from 'node:util';
import type { Cancel } from '../../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../../base/errors.js';
import { isThenable } from '../../base/promises.js';
import { decodeList, encodeList } from '../copies.js';
import { Kind } from './commands.js';
import { Participant } from './group.js';
import type { Checkpoint, Layer } from './incarnation.js';
import type { Log } from './log.js';
import { type GroupOptions, Membership } from './membership.js';
import type { Entry, Outgoing } from './sender.js';
import { loadSnapshot, saveSnapshot } from './snapshots.js';
import { NO_VIEW } from './view.js';

/** It must be synchronous, and give the same state for the same state and command on every member. */
export type Reducer<State, Command> = (state: State, command: Command) => State;

/** The cost for a new member to fetch one record, expressed in bytes of snapshot. */
const RECORD_WEIGHT = 4096;

/** A replicated state machine. Its state is in the log, and so outlasts all its members. */
export class Replica<State = unknown, Command = unknown> extends Participant {
  readonly #membership: Membership;
  readonly #machine: Machine<State, Command>;

  static async join<State, Command>(
    log: Log,
    host: string,
    options: GroupOptions,
    [initial, reducer]: [State, Reducer<State, Command>],
    onClose: Cancel,
  ): Promise<Replica<State, Command>> {
    const machine = new Machine(log, initial, reducer);
    const membership = new Membership(log, host, options, machine);
    const replica = new Replica(membership, machine, onClose);
    await membership.join();
    return replica;
  }

  private constructor(membership: Membership, machine: Machine<State, Command>, onClose: Cancel) {
    super(membership, () => membership.leave().then(onClose));
    this.#membership = membership;
    this.#machine = machine;
  }

  /** The state after the commands that this member has read so far. It never moves backwards. Do not mutate it. */
  get state(): State {
    return this.#machine.state;
  }

  /** Resolves to the state after the command, once it is committed and applied here. Rejects if the reducer throws. */
  async submit(command: Command): Promise<State> {
    const bytes = encodeList([command], 'The command', this.#membership.log.engine.maxValueBytes);
    const [state] = (await this.#membership.send({ kind: Kind.Messages, bytes })) as [State];
    return state;
  }
}

class Machine<State, Command> implements Layer {
  /** The state that users see. It is not updated while `#applied` is rebuilt from a snapshot, which may be older. */
  state: State;
  #applied: State;
  #phase: 'new' | 'replaying' | 'current' = 'new';
  readonly #initial: Buffer;
  /** The last snapshot that this member read or wrote, and the bytes of the commands since. */
  #snapshot = { sequence: 0, bytes: 0, bytesSince: 0 };

  constructor(
    private readonly log: Log,
    initial: State,
    private readonly reducer: Reducer<State, Command>,
  ) {
    if (types.isAsyncFunction(reducer)) throw badReducer();
    this.state = this.#applied = initial;
    this.#initial = encodeState(initial);
  }

  entry(_from: string, { bytes }: Entry, own: Outgoing | undefined): void {
    this.#snapshot.bytesSince += bytes.length;
    try {
      const state = this.reducer(this.#applied, decodeList(bytes)[0] as Command);
      if (state === undefined || isThenable(state)) {
        if (state) Promise.resolve(state).catch(ignore);
        throw badReducer();
      }
      this.#applied = state;
      if (this.#phase === 'current') this.state = state;
      own?.resolve([state]);
    } catch (error) {
      // The reducer throws on every member alike, and the state stays unchanged.
      own?.reject(error);
    }
  }

  /**
   * The first join reported to a member is its own. That join follows all that it read before, so the replay is over.
   */
  change(change: 'join' | 'leave'): void {
    if (change !== 'join') return;
    this.#phase = 'current';
    this.state = this.#applied;
  }

  /**
   * The first member's `initial` becomes the first snapshot, so members with a different `initial` still agree. If the
   * engine has lost the log, the new log starts from the state of the first member to rejoin.
   */
  async restore(): Promise<Checkpoint> {
    let snapshot = await loadSnapshot(this.log);
    if (!snapshot) {
      const first = this.#phase === 'new' ? this.#initial : encodeState(this.state);
      await saveSnapshot(this.log, { sequence: 0, view: NO_VIEW, numbers: {} }, first);
      snapshot = await loadSnapshot(this.log);
    }
    if (!snapshot) throw new Error('its first snapshot is not there yet');
    this.#applied = decodeList(snapshot.state)[0] as State;
    this.#phase = 'replaying';
    this.#snapshot = { sequence: snapshot.checkpoint.sequence, bytes: snapshot.state.length, bytesSince: 0 };
    return snapshot.checkpoint;
  }

  /**
   * Saves only once the log since the last snapshot outweighs that snapshot. Otherwise writing a large snapshot would
   * itself trigger the next one.
   */
  async save(checkpoint: Checkpoint): Promise<boolean> {
    const { sequence, bytes, bytesSince } = this.#snapshot;
    if ((checkpoint.sequence - sequence) * RECORD_WEIGHT + bytesSince < bytes) return false;
    let state: Buffer;
    try {
      state = encodeState(this.#applied);
    } catch (error) {
      process.emitWarning(
        `The state of "${this.log.name}" cannot be saved, so its log keeps growing. ${messageOf(error)}`,
      );
      return false;
    }
    this.#snapshot = { sequence: checkpoint.sequence, bytes: state.length, bytesSince: 0 };
    return saveSnapshot(this.log, checkpoint, state);
  }
}

function badReducer(): ForklineError {
  return new ForklineError('ERR_INVALID_OPTION', 'The reducer must return the next state, and cannot be async.');
}

function encodeState(state: unknown): Buffer {
  return encodeList([state], 'The state', Infinity);
}
