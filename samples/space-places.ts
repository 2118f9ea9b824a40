// Finds points of interest in a box on the map, through a subspace with range indexes.
import { createSpace, match } from 'forkline/space';

const space = await createSpace();
const places = space.subspace('places', { name: String, lat: Number, lon: Number }, { index: ['lat', 'lon'] });

await places.write({ name: 'Eiffel Tower', lat: 48.858, lon: 2.294 });
await places.write({ name: 'Colosseum', lat: 41.89, lon: 12.492 });
await places.write({ name: 'Louvre', lat: 48.861, lon: 2.338 });
await places.write({ name: 'Strasbourg Cathedral', lat: 48.582, lon: 7.751 });

const found = await places.readAll({ name: String, lat: match.range(48.5, 49), lon: match.range(2, 2.6) });
console.log(`around Paris: ${found.map(({ name }) => name).join(', ')}`);

await space.close();
