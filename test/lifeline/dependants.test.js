import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { describe, test } from 'node:test';
import { programFor, runParent, startParent, watchFamily } from '../support/parents.js';
import { isRunning, kill, ROOT, startNode } from '../support/processes.js';

/** Runs a parent that must end well and leave no file. Resolves to what it said. */
async function saidBy(t, main, ...args) {
  const { code, stderr, files, said } = await runParent(t, main, { args });
  assert.deepEqual({ code, stderr, files }, { code: 0, stderr: '', files: [] });
  return said;
}

describe('what keeps the parent running', () => {
  test('an idle worker does not, even with a server open', async (t) => {
    const [pid] = await saidBy(t, async ({ spawn, subject, say }) => {
      const worker = await spawn(subject, { stdio: 'pipe' });
      await worker.object.listen();
      say(worker.pid);
    });
    assert.equal(isRunning(pid), false);
  });

  test('a start and a slow call do, though nobody awaits them', async (t) => {
    const main = ({ spawn, subject, say }) =>
      void spawn(subject).then(({ object }) => object.after(200, 'late').then(say));
    assert.deepEqual(await saidBy(t, main), ['late']);
  });

  test('wait() does', async (t) => {
    const main = async ({ spawn, say }) => {
      const worker = await spawn(() => ({ leaveSoon: () => void setTimeout(process.exit, 200, 4) }));
      await worker.object.leaveSoon();
      worker.wait().then(say);
    };
    assert.deepEqual(await saidBy(t, main), [{ code: 4, signal: null }]);
  });

  test('a call that timed out does not, past the grace', async (t) => {
    const main = async ({ spawn, subject, say, withOptions }) => {
      const { object } = await spawn(subject, { grace: 50, onExit: say });
      await withOptions(object, { timeout: 10 })
        .after(60_000)
        .catch(({ code }) => say(code));
    };
    assert.deepEqual(await saidBy(t, main), ['ERR_TIMEOUT', { code: null, signal: 'SIGKILL' }]);
  });
});

describe('when the parent runs out of work', () => {
  test('exit hooks run from the innermost worker outwards', async (t) => {
    const main = async ({ spawn, subject, say }) => {
      process.on('exit', () => say('parent'));
      const { object } = await spawn(subject, { onExit: () => say('onExit') });
      await object.nest(1);
      await Promise.all([object.sayOnExit('child'), object.sayOnInnerExit('grandchild')]);
    };
    assert.deepEqual(await saidBy(t, main), ['grandchild', 'child', 'onExit', 'parent']);
  });

  for (const delay of [0, 20]) {
    test(`a beforeExit listener can make a last call ${delay ? 'after other work' : 'at once'}`, async (t) => {
      const main = async ({ spawn, subject, say }, delay) => {
        const { object } = await spawn(subject, { onExit: say });
        process.once('beforeExit', async () => {
          if (delay) await new Promise((resolve) => setTimeout(resolve, delay));
          say(await object.add(1, 2));
        });
      };
      assert.deepEqual(await saidBy(t, main, delay), [3, { code: 0, signal: null }]);
    });
  }

  test('a beforeExit listener that starts no work does not prevent the shutdown', async (t) => {
    const main = async ({ spawn, subject, say }) => {
      process.on('beforeExit', () => {});
      await spawn(subject, { onExit: say });
    };
    assert.deepEqual(await saidBy(t, main), [{ code: 0, signal: null }]);
  });

  test('its exit code is kept', async (t) => {
    const { code } = await runParent(t, async ({ spawn, subject }) => {
      await spawn(subject);
      process.exitCode = 5;
    });
    assert.equal(code, 5);
  });
});

describe('Ctrl+C', () => {
  test('reaches only the parent, whose handler can make a last call', async (t) => {
    const parent = startParent(t, async ({ spawn, subject, say }) => {
      const worker = await spawn(subject);
      process.once('SIGINT', async () => say([await worker.object.add(40, 2), await worker.shutdown()]));
      say('ready');
      await worker.wait();
    });
    await parent.heard();
    kill(-parent.pid, 'SIGINT');
    assert.deepEqual(await parent.heard(), [42, { code: 0, signal: null }]);
    const { code, stderr } = await parent.ended;
    assert.deepEqual([code, stderr], [0, '']);
  });

  test('with no handler ends everything quietly, even a parent in a busy loop', async (t) => {
    const parent = startParent(t, async ({ spawn, subject, say }) => {
      const { object } = await spawn(subject);
      object.after(60_000).catch(say);
      say('ready');
      (await import(subject)).states.spinning();
    });
    await parent.heard();
    const family = watchFamily(t, parent);
    kill(-parent.pid, 'SIGINT');
    await family.gone();
    const { signal, stderr } = await parent.ended;
    assert.deepEqual([signal, stderr], ['SIGINT', '']);
  });
});

test('importing adds no listener and starts nothing; 50 spawns add no signal listener and no warning', async (t) => {
  const program = `
    const count = () => Object.fromEntries(process.eventNames().map((name) => [String(name), process.listenerCount(name)]));
    const { descendantsOf } = await import('./test/support/processes.js');
    const before = count();
    const { spawn } = await import('forkline');
    const imported = count();
    const started = process.platform === 'linux' ? descendantsOf(process.pid) : [];
    const { signal } = new AbortController();
    for (let round = 0; round < 2; round++) await Promise.all(Array.from({ length: 25 }, () => spawn(() => ({}), { signal })));
    const used = count();
    console.log(JSON.stringify({ before, imported, started, used }));`;
  const { code, stdout, stderr } = await startNode(t, ['--input-type=module', '-e', program]).ended;
  assert.deepEqual([code, stderr], [0, '']);
  const { before, imported, started, used } = JSON.parse(stdout);
  const signals = (counts) => Object.entries(counts).filter(([name]) => name.startsWith('SIG'));
  assert.deepEqual(imported, before);
  assert.deepEqual(started, []);
  assert.deepEqual(signals(used), signals(before));
});

describe('unusual parents', () => {
  /** Outlives the guardian's grace, ends workers in three ways, and says which of its children are zombies. */
  const main = async ({ spawn, subject, say }) => {
    const { processTable } = await import(new URL('processes.js', subject));
    const workers = await Promise.all([spawn(subject), spawn(subject), spawn(subject)]);
    const alive = await workers[0].object.after(700, 'alive');
    await workers[1].object.nest(1);
    process.kill(workers[2].pid, 'SIGKILL');
    await Promise.all([workers[0].shutdown(), workers[1].shutdown(), workers[2].wait()]);
    const zombies = processTable().filter(
      ({ ppid, state }) => state === 'Z' && [process.pid, process.ppid].includes(ppid),
    );
    say({ pid: process.pid, alive, zombies });
  };
  const runUnder = (file, ...flags) => {
    const options = { cwd: ROOT, encoding: 'utf8', timeout: 60_000, killSignal: 'SIGKILL' };
    const { status, stdout, stderr } = spawnSync(file, [...flags, process.execPath, ...programFor(main)], options);
    assert.deepEqual([status, stderr], [0, '']);
    return JSON.parse(stdout);
  };

  const namespace = ['--user', '--map-root-user', '--pid', '--kill-child', '--mount-proc'];
  if (spawnSync('unshare', [...namespace, 'true']).status === 0) {
    test('pid 1 keeps its children and leaves no zombie', () => {
      assert.deepEqual(runUnder('unshare', ...namespace), { pid: 1, alive: 'alive', zombies: [] });
    });
  }

  const prctl = { x64: 157, arm64: 167 }[process.arch];
  if (process.platform === 'linux' && prctl && spawnSync('perl', ['-e', '1']).status === 0) {
    test('a subreaper above the parent is left no orphan', () => {
      // 36 is PR_SET_CHILD_SUBREAPER. Once the parent has been reaped, anything else to wait for is an orphan.
      const reaper = `syscall(${prctl}, 36, 1, 0, 0, 0) == 0 or die $!; system(@ARGV) == 0 or die; wait == -1 or die "orphan"`;
      const { alive, zombies } = runUnder('perl', '-e', reaper);
      assert.deepEqual([alive, zombies], ['alive', []]);
    });
  }

  const inThread = async ({ subject, say }, terminate) => {
    const [{ Worker }, { once }] = await Promise.all([import('node:worker_threads'), import('node:events')]);
    const { processTable } = await import(new URL('processes.js', subject));
    const program = `import('forkline').then(async ({ spawn }) => {
      const { parentPort } = require('node:worker_threads');
      const { object } = await spawn(${JSON.stringify(subject)});
      await object.after(700);
      if (${terminate}) await object.enter('spinning', () => parentPort.postMessage('spinning'));
      else parentPort.postMessage(await object.add(40, 2));
    })`;
    const thread = new Worker(program, { eval: true, execArgv: [] });
    const exited = once(thread, 'exit');
    say((await once(thread, 'message'))[0]);
    if (terminate) await once(process.stdin, 'data').then(() => thread.terminate());
    await exited;
    if (!terminate) say(processTable().filter(({ ppid, pgid }) => ppid === process.pid && pgid !== process.pid));
  };

  test('a thread that runs out of work leaves no process and no zombie', async (t) => {
    const { said, files, stderr } = await runParent(t, inThread, { args: [false] });
    assert.deepEqual({ said, files, stderr }, { said: [42, []], files: [], stderr: '' });
  });

  test('a thread that is terminated takes its children along, while the process lives', async (t) => {
    const parent = startParent(t, inThread, { args: [true] });
    await parent.heard();
    const family = watchFamily(t, parent);
    parent.child.stdin.write('go');
    await family.gone();
    assert.ok(isRunning(parent.pid));
  });
});
