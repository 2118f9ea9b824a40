// A fluent, native library in a pool. `evaluate` runs the whole chain in a worker, as one call.
import { evaluate, pool } from 'forkline';

const images = await pool(async () => (await import('sharp')).default, { max: 2 });

const photo = await evaluate(images.object, (sharp) =>
  sharp({ create: { width: 1600, height: 900, channels: 3, background: 'teal' } })
    .jpeg()
    .toBuffer(),
);
const thumbnails = [320, 64].map((width) =>
  evaluate(
    images.object,
    (sharp, bytes) => sharp(bytes).resize(width).webp().toBuffer({ resolveWithObject: true }),
    photo,
  ),
);
for (const { info } of await Promise.all(thumbnails)) console.log(`${info.format}, ${info.width} by ${info.height}`);
await images.shutdown();
