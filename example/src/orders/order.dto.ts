import { ApiProperty } from '@nestjs/swagger';
import { IsIn, IsInt, IsString, IsUUID, Matches, Max, Min } from 'class-validator';
import { fromUser, fromUuid, InjectId, InjectValue } from 'nestjs-spring-scopes';

const PRODUCTS = ['tea', 'teapot'];

export class Item {
  @ApiProperty({ enum: PRODUCTS })
  @IsIn(PRODUCTS)
  product!: string;

  @ApiProperty({ example: 2 })
  @IsInt()
  @Min(1)
  @Max(1000)
  quantity!: number;
}

/** The server fills `id` and `ownerId` before validation, whatever the client sent for them. */
export class CreateOrder extends Item {
  @ApiProperty()
  @InjectId({ from: fromUuid() })
  @IsUUID()
  id!: string;

  @ApiProperty()
  @InjectValue(fromUser('id'))
  @IsString()
  ownerId!: string;

  @ApiProperty({ example: '4242424242424242', description: 'A made-up number of 16 digits.' })
  @Matches(/^\d{16}$/)
  cardNumber!: string;
}

export type Order = Omit<CreateOrder, 'cardNumber'>;
