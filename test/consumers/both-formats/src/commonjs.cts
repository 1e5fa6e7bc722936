export * as main from 'nestjs-spring-scopes';
export * as redis from 'nestjs-spring-scopes/redis';
