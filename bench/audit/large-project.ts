import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const FILES_A_FEATURE = 5;
const FEATURES_A_TEAM = 10;

const compilerOptions = {
  module: 'esnext',
  moduleResolution: 'bundler',
  target: 'es2023',
  types: ['node'],
  strict: true,
  strictPropertyInitialization: false,
  skipLibCheck: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

/**
 * Writes a Nest application of about that many files, which type-checks. Each feature has a DTO, a
 * repository, a service, a controller and a module. All of it but the DTOs and modules is
 * per-request, which is the most work that a project of this size can give the audit.
 */
export function writeProject(root: string, files: number): void {
  const write = (path: string, text: string): void => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  };
  const numbers = Array.from({ length: files / FILES_A_FEATURE }, (_, n) => n);
  for (const n of numbers)
    for (const [name, text] of Object.entries(featureOf(n))) write(`src/f${n}/${name}.ts`, text);
  write('tsconfig.json', JSON.stringify({ compilerOptions, include: ['src'] }));
  write(
    'src/tenant.ts',
    `import { Global, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
@Injectable({ scope: Scope.REQUEST })
export class Tenant {
  readonly id: string;
  constructor(@Inject(REQUEST) request: { url: string }) { this.id = request.url; }
}
@Global() @Module({ providers: [Tenant], exports: [Tenant] })
export class TenantModule {}`,
  );
  write(
    'src/main.ts',
    `import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TenantModule } from './tenant';
${numbers.map((n) => `import { Module${n} } from './f${n}/module';`).join('\n')}
@Module({ imports: [TenantModule, ${numbers.map((n) => `Module${n}`).join(', ')}] })
class AppModule {}
void NestFactory.create(AppModule);`,
  );
}

function featureOf(n: number): Record<string, string> {
  const neighbour = n % FEATURES_A_TEAM > 0 ? n - 1 : undefined;
  const ifNeighbour = (text: string): string => (neighbour === undefined ? '' : text);
  return {
    dto: `export class Item${n} { id: string; name: string; price: number; tags: string[]; }`,
    repository: `import { Injectable } from '@nestjs/common';
import { Tenant } from '../tenant';
import { Item${n} } from './dto';
@Injectable()
export class Repository${n} {
  private readonly rows = new Map<string, Item${n}>();
  constructor(private readonly tenant: Tenant) {}
  async all() { return [...this.rows.values()].filter(({ id }) => id.startsWith(this.tenant.id)); }
  async save(item: Item${n}) { this.rows.set(item.id, item); return item; }
}`,
    service: `import { Injectable, Logger, NotFoundException } from '@nestjs/common';
import { Item${n} } from './dto';
import { Repository${n} } from './repository';
${ifNeighbour(`import { Service${neighbour} } from '../f${neighbour}/service';`)}
@Injectable()
export class Service${n} {
  private readonly logger = new Logger(Service${n}.name);
  constructor(private readonly repository: Repository${n}${ifNeighbour(`, private readonly other: Service${neighbour}`)}) {}
  async find(id: string): Promise<Item${n}> {
    const item = (await this.repository.all()).find((each) => each.id === id);
    if (!item) throw new NotFoundException(id);
    return item;
  }
  async add(item: Item${n}): Promise<Item${n}> {
    this.logger.log(item.name);
    ${ifNeighbour('void this.other.find(item.id);')}
    return this.repository.save({ ...item, tags: item.tags.map((tag) => tag.trim()) });
  }
}`,
    controller: `import { Body, Controller, Get, Param, Post } from '@nestjs/common';
import { Item${n} } from './dto';
import { Service${n} } from './service';
@Controller('items-${n}')
export class Controller${n} {
  constructor(private readonly service: Service${n}) {}
  @Get(':id') find(@Param('id') id: string) { return this.service.find(id); }
  @Post() add(@Body() item: Item${n}) { return this.service.add(item); }
}`,
    module: `import { Module } from '@nestjs/common';
import { Controller${n} } from './controller';
import { Repository${n} } from './repository';
import { Service${n} } from './service';
${ifNeighbour(`import { Module${neighbour} } from '../f${neighbour}/module';`)}
@Module({
  imports: [${ifNeighbour(`Module${neighbour}`)}],
  controllers: [Controller${n}],
  providers: [Repository${n}, Service${n}],
  exports: [Service${n}],
})
export class Module${n} {}`,
  };
}
