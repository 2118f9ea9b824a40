// A service that is found through a tuple space, as with Rinda's Ring.
import { type Remote, run, spawn } from 'forkline';
import { connectSpace, createSpace, match } from 'forkline/space';

class Greeter {
  greet(name: string): string {
    return `Hello, ${name}`;
  }
}

const space = await createSpace();
const { uri } = space;

// The tuple is ephemeral, so it goes when its writer closes the space or dies.
const greeter = await spawn(Greeter);
const provider = await connectSpace(uri);
await provider.write(['service', 'greeter', greeter.object], { ephemeral: true });

// Another process knows only the space and the name.
const greeting = await run(async () => {
  const [, , found] = await (await connectSpace(uri)).read(['service', 'greeter', match.any]);
  return (found as Remote<Greeter>).greet('Rinda');
});
console.log(greeting);

await provider.close();
console.log(`services left: ${(await space.readAll(['service', String, match.any])).length}`);
await space.close();
