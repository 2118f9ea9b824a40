// Blank children, started ahead of need, so that a start does not wait for Node to boot.

import type { Cancel } from '../base/cancel.js';
import { ignore } from '../base/errors.js';
import { after } from '../base/time.js';
import type { EnvironmentChanges } from '../child/control.js';
import { adopt, type Dependant, disown } from '../lifeline/dependants.js';
import { unaskedVariables } from '../platform/environment.js';
import { codeCache, NO_CACHE } from './code-cache.js';
import { type CommandLine, commandLineFor } from './command-line.js';
import { NodeProcess } from './node-process.js';
import { settingsFor } from './options.js';
import { placeSocket, type SocketPlace } from './socket.js';
import { drive } from './steps.js';

/**
 * Starting a process blocks the parent briefly, so a used spare is replaced only after this delay, which lets the new
 * worker's first calls go first.
 */
const REFILL_MS = 20;
/** The variables that Node, its libraries and its loaders read as they boot, and that a spare cannot take on later. */
const READ_AT_BOOT = /^(NODE_(?!ENV$)|UV_|LD_|DYLD_|MALLOC|OPENSSL_|SSL_|ICU_|LC_|LANG|TSX_|TS_NODE_|FORKLINE_DEPTH$)/;

interface Spare {
  child: NodeProcess;
  env: NodeJS.ProcessEnv;
  signature: string;
}

let wanted = 0;
const spares = new Set<Spare>();
/** Spares that have been killed and not yet reaped. */
const leaving = new Set<Promise<unknown>>();
let cancelRefill: Cancel = ignore;
/** An unused socket path, held so that the socket folder already exists at the next start. */
let heldPlace: Promise<SocketPlace | undefined> | undefined;

const dependant: Dependant = {
  busy: false,
  async shutdown() {
    cancelRefill();
    disown(dependant);
    for (const spare of spares) discard(spare);
    await Promise.all([...leaving, releasePlace()]);
  },
};

export function keepSpares(count: number): void {
  wanted = count;
  if (wanted > 0 || heldPlace) refill();
}

/** A process that has no source yet. `changes` turn the environment that it started with into the one that it needs. */
export interface Blank {
  child: NodeProcess;
  changes: EnvironmentChanges;
}

/**
 * A process for each command line: a spare that matches it, or else a new one. If only some can start, the others are
 * left out. `isBlocked` says that the parent will wait for them without its event loop.
 */
export function processesFor(commandLines: CommandLine[], isBlocked: boolean): Blank[] {
  const blanks: Blank[] = [];
  const fresh: NodeProcess[] = [];
  try {
    for (const commandLine of commandLines) {
      const spare = spareFor(commandLine, isBlocked);
      if (!spare) fresh.push(new NodeProcess(commandLine));
      const blank = spare ?? { child: fresh.at(-1) as NodeProcess, changes: {} };
      for (const name of unaskedVariables(commandLine.env)) blank.changes[name] = null;
      blanks.push(blank);
    }
  } catch (error) {
    if (blanks.length === 0) throw error;
  }
  // Every child boots while the first cache is made. A cache may not fit in the socket's buffer, and a blocked parent
  // could not write the rest.
  const cache = isBlocked || fresh.length === 0 ? NO_CACHE : codeCache(commandLines[0] as CommandLine);
  for (const child of fresh) child.sendCodeCache(cache);
  return blanks;
}

/** A spare whose flags and boot-time environment match `commandLine`. */
function spareFor(commandLine: CommandLine, isBlocked: boolean): Blank | undefined {
  if (wanted === 0) return undefined;
  cancelRefill();
  cancelRefill = after(REFILL_MS, refillQuietly, { keepAlive: false });
  const signature = signatureOf(commandLine);
  for (const spare of spares) {
    if (spare.signature !== signature || spare.child.dead || (isBlocked && !spare.child.needsNoLoop)) continue;
    spares.delete(spare);
    return { child: spare.child, changes: changesBetween(spare.env, commandLine.env) };
  }
  return undefined;
}

function refill(): void {
  const settings = settingsFor({});
  const commandLine = commandLineFor(settings);
  const signature = signatureOf(commandLine);
  for (const spare of spares) if (spare.signature !== signature || spares.size > wanted) discard(spare);
  while (spares.size < wanted) {
    const spare = { child: new NodeProcess(commandLine, 'spare'), env: commandLine.env, signature };
    spare.child.sendCodeCache(codeCache(commandLine));
    spares.add(spare);
    adopt(dependant);
    // A spare that dies is replaced at the next start and not at once, since spares may be unable to boot.
    void spare.child.ended.then(() => spares.delete(spare));
  }
  if (wanted === 0) void releasePlace();
  else heldPlace ??= drive(placeSocket(settings)).catch(() => undefined);
}

async function releasePlace(): Promise<void> {
  const place = heldPlace;
  heldPlace = undefined;
  await (await place)?.giveUp().catch(ignore);
}

function refillQuietly(): void {
  try {
    refill();
  } catch {
    // The next start finds no spare, hits the same error, and reports it to its caller.
  }
}

function discard(spare: Spare): void {
  const { child } = spare;
  spares.delete(spare);
  child.keepAlive(true);
  child.kill();
  leaving.add(child.ended);
  void child.ended.then(() => leaving.delete(child.ended));
}

function signatureOf({ env, ...rest }: CommandLine): string {
  const fixed = Object.keys(env).filter((name) => READ_AT_BOOT.test(name));
  return JSON.stringify([rest, fixed.sort().map((name) => [name, env[name]])]);
}

function changesBetween(before: NodeJS.ProcessEnv, now: NodeJS.ProcessEnv): EnvironmentChanges {
  const changed = Object.keys({ ...before, ...now }).filter((name) => before[name] !== now[name]);
  return Object.fromEntries(changed.map((name) => [name, now[name] ?? null]));
}
