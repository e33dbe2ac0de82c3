package backbeat

const operationPull = "pull"

// pulled answers operationPull.
type pulled struct {
	Pulled bool `json:"pulled"`
}

func (c *call) locations() error {
	locations, err := c.copies.Locations(c.ctx)
	return answer(c, append([]string{}, locations...), err) // a list, and not null, if there are none
}

func (c *call) owedMove() error {
	move, err := c.copies.OwedMove(c.ctx, c.blob)
	return answer(c, move, err)
}

func (c *call) readBlob() error {
	body, source, err := c.copies.ReadBlob(c.ctx, c.blob)
	if err != nil {
		return err
	}
	c.w.Header().Set(headerSource, source)
	c.stream(body)
	return nil
}

func (c *call) putCopy() error {
	body, err := c.payload()
	if err != nil {
		return err
	}
	return answer(c, struct{}{}, c.copies.PutCopy(c.ctx, c.blob, c.header.Get(headerSource), body))
}

func (c *call) pullCopy() error {
	done, err := c.copies.PullCopy(c.ctx, c.blob)
	return answer(c, pulled{Pulled: done}, err)
}

func (c *call) removeCopy() error {
	return answer(c, struct{}{}, c.copies.RemoveCopy(c.ctx, c.blob))
}

func (c *call) giveUp() error {
	request, err := decode[givenUp](c)
	if err != nil {
		return err
	}
	return answer(c, struct{}{}, c.copies.GiveUp(c.ctx, c.blob, request.Cause))
}
