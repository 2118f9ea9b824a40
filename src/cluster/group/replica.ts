import { ForklineError, ignore, messageOf } from '../../errors.js';
import { isThenable } from '../../rpc/reach.js';
import type { Cancel } from '../../time.js';
import { decodeList, encodeList } from '../copies.js';
import { Kind } from './commands.js';
import { Participant } from './group.js';
import type { Log } from './log.js';
import { type GroupOptions, Membership } from './membership.js';
import type { Entry, Outgoing } from './sender.js';
import { loadSnapshot, saveSnapshot } from './snapshots.js';
import type { Checkpoint, Layer } from './tenure.js';
import { NO_VIEW } from './view.js';

/** It must be synchronous, and give the same state for the same state and command on every member. */
export type Reducer<State, Command> = (state: State, command: Command) => State;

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

  /** After the commands that this member has read so far. Do not change it. */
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
  state: State;
  readonly #initial: Buffer;

  constructor(
    private readonly log: Log,
    initial: State,
    private readonly reducer: Reducer<State, Command>,
  ) {
    this.state = initial;
    this.#initial = encodeState(initial);
  }

  entry(_from: string, { bytes }: Entry, own: Outgoing | undefined): void {
    try {
      const state = this.reducer(this.state, decodeList(bytes)[0] as Command);
      if (state === undefined || isThenable(state)) {
        if (state) Promise.resolve(state).catch(ignore);
        throw new ForklineError('ERR_INVALID_OPTION', 'The reducer must return the next state, and cannot be async.');
      }
      this.state = state;
      own?.resolve([state]);
    } catch (error) {
      // It throws on every member alike, and the state stays.
      own?.reject(error);
    }
  }

  change(): void {}

  /** The first member's `initial` is the first snapshot, so that members who were given another still agree. */
  async restore(): Promise<Checkpoint> {
    let snapshot = await loadSnapshot(this.log);
    if (!snapshot) await saveSnapshot(this.log, { sequence: 0, view: NO_VIEW, numbers: {} }, this.#initial);
    snapshot ??= await loadSnapshot(this.log);
    if (!snapshot) throw new Error('its first snapshot is not there yet');
    this.state = decodeList(snapshot.state)[0] as State;
    return snapshot.checkpoint;
  }

  async save(checkpoint: Checkpoint): Promise<boolean> {
    let state: Buffer;
    try {
      state = encodeState(this.state);
    } catch (error) {
      process.emitWarning(
        `The state of "${this.log.name}" cannot be saved, so its log keeps growing. ${messageOf(error)}`,
      );
      return false;
    }
    return saveSnapshot(this.log, checkpoint, state);
  }
}

function encodeState(state: unknown): Buffer {
  return encodeList([state], 'The state', Infinity);
}
