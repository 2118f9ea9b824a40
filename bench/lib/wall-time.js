import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { interleave, ratioCell, withSpread } from './measure.js';

// Reading extra certificates slows every start of Node, and has nothing to do with any contender.
const { NODE_EXTRA_CA_CERTS: _, ...inherited } = process.env;

/**
 * Times two commands, `ours` and `theirs`, from the start of Node to its exit. Each is `{ args, env }`. `resultOf` picks
 * from the output what must be the same in every run. Gives the cells of a table's row.
 */
export async function compareCommands({ title, cwd, rounds, ours, theirs, resultOf = ({ stdout }) => stdout }) {
  console.error(`Measuring: ${title}`);
  let expected;
  const timer =
    ({ args, env }) =>
    () => {
      const start = performance.now();
      const run = spawnSync(process.execPath, args, { cwd, env: { ...inherited, ...env }, encoding: 'utf8' });
      const ms = performance.now() - start;
      assert.equal(run.status, 0, run.stdout + run.stderr);
      assert.equal(resultOf(run), (expected ??= resultOf(run)));
      return ms;
    };
  const times = await interleave({ ours: timer(ours), theirs: timer(theirs) }, rounds);
  const ratio = ratioCell(times.ours.median / times.theirs.median, 'time');
  return [title, withSpread(times.ours), withSpread(times.theirs), ratio];
}
