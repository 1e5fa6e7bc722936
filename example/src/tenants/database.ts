import { PGlite } from '@electric-sql/pglite';
import { Injectable, Logger, type OnApplicationShutdown } from '@nestjs/common';
import { drizzle, PgliteDatabase } from 'drizzle-orm/pglite';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { SCOPE_KEY, scopedProvider } from 'nestjs-spring-scopes';

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS stock (product text PRIMARY KEY, remaining int NOT NULL);
  CREATE TABLE IF NOT EXISTS orders (id uuid PRIMARY KEY, "ownerId" text, product text, quantity int);
  INSERT INTO stock VALUES ('tea', 100), ('teapot', 3) ON CONFLICT DO NOTHING;
`;

/** Opens embedded PostgreSQL databases, in a temporary folder that lasts until shutdown. */
@Injectable()
export class Databases implements OnApplicationShutdown {
  readonly folder = mkdtempSync(join(tmpdir(), 'sample-shop-'));

  async open(tenant: string): Promise<PGlite> {
    const database = await PGlite.create(join(this.folder, tenant));
    await database.exec(SCHEMA);
    Logger.log(`Opened the database of ${tenant}`, Databases.name);
    return database;
  }

  onApplicationShutdown() {
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** One database per tenant: opened by its first request, shared by the rest, closed when idle. */
export const tenantDatabase = scopedProvider({
  provide: PgliteDatabase,
  scope: 'tenant',
  inject: [Databases, SCOPE_KEY],
  useFactory: async (databases: Databases, tenant: string) => drizzle(await databases.open(tenant)),
  async dispose({ $client: database }) {
    await database.close();
    Logger.log(`Closed the database of ${basename(database.dataDir!)}`, Databases.name);
  },
});
