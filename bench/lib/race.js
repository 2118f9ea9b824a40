import { fork } from 'node:child_process';
import { once } from 'node:events';
import { interleave } from './measure.js';

// Reading extra certificates slows every start of Node, and has nothing to do with any contender.
const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env;

/** Measures each entry of `{ label: [contender, workload, parameter] }`, each in its own process, in interleaved rounds. */
export async function race(entries, rounds) {
  const drivers = [];
  const measures = {};
  try {
    for (const [label, entry] of Object.entries(entries)) {
      const driver = fork(new URL('./driver.js', import.meta.url), [JSON.stringify(entry)], { env });
      const exited = once(driver, 'exit');
      drivers.push({ driver, exited });
      const failed = exited.then(() => [new Error(`${label} failed on ${entry[1]}.`)]);
      const reply = async () => {
        const [message] = await Promise.race([once(driver, 'message'), failed]);
        if (message instanceof Error) throw message;
        return message;
      };
      await reply();
      measures[label] = () => driver.send('measure') && reply();
    }
    return await interleave(measures, rounds);
  } finally {
    for (const { driver } of drivers) if (driver.connected) driver.disconnect();
    await Promise.all(drivers.map(({ exited }) => exited));
  }
}
