import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'forkline';
import { kill } from '../support/processes.js';
import { until } from '../support/wait.js';
import { Family } from './family.js';
import { SCENES } from './scenes.js';
import { Traffic } from './traffic.js';

const STRIKES = ['kill child', 'stop child', 'kill guardian', 'stop guardian', 'stop parent', 'cut'];
const ENDINGS = ['SIGKILL', 'SIGKILL', 'SIGTERM', 'exit', 'close', 'close', 'close'];

/** Starts a parent, strikes its family a few times, ends it, and counts what is left. */
export class Round {
  /** The strikes that found a victim. */
  log = [];
  /** What its processes were doing, if any was left. */
  stuck = '';
  #errors = [];
  #killed = new Set();
  #stoppedGuardians = new Set();

  constructor(random, { leak, patience }) {
    this.random = random;
    this.patience = patience;
    this.scene = random.pick(Object.keys(SCENES));
    // All is drawn now, so that no difference in timing changes the plan.
    const draw = () => ({ kind: random.pick(STRIKES), delay: random.below(60), choice: random.below(1000) });
    this.strikes = leak ? [] : [draw(), ...random.list(3, draw)];
    this.ending = leak ? 'close' : random.pick(ENDINGS);
    this.from = random.oneIn(3) ? 'started' : 'loaded';
    this.lastDelay = random.below(60);
    this.folder = mkdtempSync('/tmp/fl-chaos-');
    this.family = new Family({ seed: random.below(2 ** 30), scene: this.scene, leak }, this.folder);
    this.traffic = new Traffic(random, (error) => this.#errors.push(error));
  }

  /** Resolves to `{ counts, errors, clearedMs }`. The last is the time from the parent's end until nothing was left. */
  async play() {
    const { family } = this;
    try {
      await until(() => family.heard[this.from] || family.orphaned, 'the scene');
      if (family.heard.uri) void this.#visit(family.heard.uri);
      for (const strike of this.strikes) await this.#strike(strike);
      await sleep(this.lastDelay);
      let counts = this.ending === 'close' ? await this.#close() : {};
      let clearedMs = 0;
      if (isClear(counts)) {
        await this.#endParent();
        const start = performance.now();
        counts = await this.#settle(() => this.#census());
        clearedMs = performance.now() - start;
      }
      if (!isClear(counts)) this.stuck = family.describe();
      return { counts, clearedMs, errors: [...this.#errors, family.stderr].filter(Boolean) };
    } catch (error) {
      return {
        counts: this.#census(),
        clearedMs: 0,
        errors: [`${error.stack}\n${family.describe()}\n${family.stderr}`],
      };
    } finally {
      this.destroy();
    }
  }

  destroy() {
    this.traffic.stop();
    this.family.destroy();
    rmSync(this.folder, { recursive: true, force: true });
  }

  /** A client outside the family. It is never closed: the death of its server must settle its calls and free its socket. */
  async #visit(uri) {
    const client = await this.traffic.track(connect(uri));
    if (client) this.traffic.load(client.object);
  }

  async #strike({ kind, delay, choice }) {
    const { family } = this;
    await sleep(delay);
    if (kind === 'cut') return (await this.#ask('cut', 'cut')) && this.log.push(kind);
    const [verb, role] = kind.split(' ');
    const members = family.members().filter(({ pid, state }) => state !== 'Z' && !this.#killed.has(pid));
    const owned = ({ ppid }) => members.some(({ pid }) => pid === ppid);
    const victims = members.filter((member) => member.role === role && (role !== 'guardian' || owned(member)));
    const victim = victims[choice % victims.length];
    if (!victim) return;
    this.log.push(kind);
    if (kind === 'kill guardian') return this.#killGuardian(victim);
    kill(victim.pid, verb === 'kill' ? 'SIGKILL' : 'SIGSTOP');
    if (verb === 'kill') this.#killed.add(victim.pid);
    else if (role === 'guardian') this.#stoppedGuardians.add(victim.pid);
    else if (role === 'parent') await sleep(choice % 100).then(() => kill(victim.pid, 'SIGCONT'));
  }

  /** Lets its parent replace it, since the loss of both at once is outside the lifeline's promise. */
  async #killGuardian({ pid, ppid }) {
    const { family } = this;
    const gone = (wanted) => !family.members().some((member) => member.pid === wanted);
    kill(ppid, 'SIGCONT');
    kill(pid);
    await until(() => gone(pid), 'a guardian to be reaped');
    family.heard.awake = undefined;
    kill(ppid, 'SIGUSR2');
    await until(() => family.heard.awake === ppid || gone(ppid), 'a guardian to be replaced');
  }

  #continueGuardians() {
    for (const { pid } of this.family.members()) if (this.#stoppedGuardians.has(pid)) kill(pid, 'SIGCONT');
  }

  /** The parent shuts everything down and lives on, so that its own descriptors, calls and zombies can be counted. */
  #close() {
    this.#continueGuardians();
    this.traffic.stop();
    this.family.order('close');
    return this.#settle(async () => {
      await sleep(100);
      const { descriptors, calls } = await this.#ask('count', 'counts');
      const counts = this.#census();
      return { ...counts, descriptors, calls: calls + counts.calls };
    });
  }

  async #endParent() {
    const { family, ending } = this;
    if (family.orphaned) throw new Error('The parent ended by itself.');
    family.members();
    if (ending === 'close') family.parent.stdin.end();
    else if (ending === 'exit') family.order('exit');
    else family.parent.kill(ending);
    await until(() => family.orphaned, 'the parent to end');
    this.#continueGuardians();
    this.traffic.stop();
  }

  #census() {
    const { family } = this;
    const members = family.members().filter(({ role }) => role !== 'parent');
    const zombies = members.filter(({ state }) => state === 'Z').length;
    // A process that nobody lived to name still holds the output open.
    const processes = Math.max(members.length - zombies, family.orphaned && !family.silent ? 1 : 0);
    // Not recursive: a guardian may remove a folder between its listing and its reading.
    const sockets = readdirSync(this.folder).length;
    return { processes, zombies, sockets, calls: this.traffic.unsettled };
  }

  async #settle(count) {
    const deadline = performance.now() + this.patience;
    for (;;) {
      const late = performance.now() > deadline;
      const counts = await count();
      if (late || isClear(counts)) return counts;
      await sleep(60);
    }
  }

  async #ask(order, field) {
    const { family } = this;
    family.heard[field] = undefined;
    family.order(order);
    await until(() => family.heard[field] !== undefined, `the answer to "${order}"`);
    return family.heard[field];
  }
}

export const isClear = (counts) => Object.values(counts).every((count) => count === 0);
