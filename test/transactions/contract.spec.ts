import { describe, vi } from 'vitest';
import { clients } from './contract/clients.js';
import { connections } from './contract/connections.js';
import { lookups } from './contract/lookups.js';
import { losses } from './contract/losses.js';
import { options } from './contract/options.js';
import { propagation } from './contract/propagation.js';
import { randomTrees } from './contract/random-trees.js';
import { tenants } from './contract/tenants.js';
import { testTransactions } from './contract/test-transactions.js';
import { KITS } from './support/kits.js';

// The first test on each database starts that.
vi.setConfig({ testTimeout: 90_000 });

// All in one file, so that the parts share one server.
for (const kit of KITS) {
  describe.skipIf(!kit.available)(kit.name, () => {
    describe('propagation', () => propagation(kit));
    describe('options', () => options(kit));
    describe('no silent loss', () => losses(kit));
    describe('the client', () => clients(kit));
    describe('connections', () => connections(kit));
    describe('lookups', () => lookups(kit));
    describe('tenants and applications', () => tenants(kit));
    describe('a test transaction', () => testTransactions(kit));
    describe('random trees of calls', () => randomTrees(kit));
  });
}
